import gymnasium as gym
import numpy as np
import pytest

from baselines.networks import play, started
from dynclear_baselines import (
    GreedyRescue,
    MyopicLP,
    Planner,
    Policy,
    Scheduled,
    Separately,
    Shortfall,
)
from dynclear_bench import compare
from dynclear_gym import Trace, parallel_env

SMALL = {"n_nodes": 12, "horizon": 5}


@pytest.mark.parametrize("helps", ["own", "all"])
@pytest.mark.parametrize(
    ("name", "keywords", "policy"),
    [
        ("Rescue", {}, GreedyRescue()),
        ("NettingDiscrete", {"cap": 6}, GreedyRescue()),
        ("Netting", {}, Scheduled(GreedyRescue(), [1, 4])),
        ("Opaque", {}, GreedyRescue()),
        ("Crisis", {"vary": {"budget": [5, 20]}, "keep_budget": True, "cap": 3}, MyopicLP()),
    ],
)
def test_it_earns_what_its_planners_earn_in_parallel(name, keywords, policy, helps):
    env_id, keywords = f"DynClear/{name}-v0", SMALL | keywords
    how = {"shares": {"planner_0": 0.5, "planner_1": 0.3, "planner_2": 0.2}, "helps": helps}
    env, returns = parallel_env(env_id, 3, **how, **keywords), np.zeros(3)
    for seed in range(3):
        env.reset(seed=seed)
        while env.agents:
            aid = {name: policy.allocate(env.state_of(name)) for name in env.agents}
            actions = {name: env.action_for(name, money, float) for name, money in aid.items()}
            returns[seed] += sum(env.step(actions)[1].values())
    found = compare(
        env_id, {"three": Separately(policy, 3, **how)}, 3, 0, keywords, reference=False
    )
    np.testing.assert_allclose(found.returns("three").loc[0], returns, rtol=1e-9)


@pytest.mark.parametrize(("name", "policy"), [("Netting", GreedyRescue()), ("Payday", Planner())])
def test_one_planner_is_the_policy_itself(name, policy):
    env = started(name, **SMALL)
    assert play(env, Separately(policy, 1)) == pytest.approx(play(env, policy), rel=1e-9)


def test_a_planner_counts_only_its_own_nodes():
    # Aid to node 0 pays twice, but the second payment is that of the other planner's node 2.
    debts = np.zeros((1, 3, 3))
    debts[0, 0, 2] = 1
    trace = Trace(debts, [[0, 1, 1]], np.zeros((1, 3)))
    state = started(scenario=trace, budget=1, reward=[1, 1.5, 1]).state
    alone = Separately(MyopicLP(), ["x", "x", "y"], shares={"x": 1, "y": 0})
    assert MyopicLP().allocate(state) == pytest.approx([1, 0, 0])
    assert alone.allocate(state) == pytest.approx([0, 1, 0])


def test_each_planner_has_its_own_memory_and_savings():
    class EverySecondRound(Policy):
        def reset(self):
            self.calls = 0

        def request(self, state, rng):
            self.calls += 1
            return state.caps * (self.calls % 2 == 0 or state.caps[0] > 0)

    env = started(n_nodes=2, name="CorePeriphery", budget=4, keep_budget=True)
    policy = Separately(EverySecondRound(), 2)
    for expected in ([2, 0], [2, 4]):
        aid = policy.allocate(env.state)
        assert aid == pytest.approx(expected)
        env.step(env.action_for(aid, float))


def test_it_refuses_what_cannot_be_split_and_names_what_it_ignores():
    policy = Separately(Shortfall(), 2)
    assert policy.ignores(gym.make("DynClear/Rescue-v0").unwrapped.rules) == {"recovery"}
    with pytest.raises(ValueError, match="gini_limit cannot be split"):
        policy.allocate(started("Rescue", gini_limit=0.5).state)
    with pytest.raises(ValueError, match="must be a Policy"):
        Separately("shortfall", 2)
