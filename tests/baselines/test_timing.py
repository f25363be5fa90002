import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

from core.small import make, random_trace
from dynclear_baselines import GreedyRescue, Scheduled, Shortfall, WaitOrSpend
from dynclear_gym import Trace

NETTING = "DynClear/Netting-v0"
RULES = {"recovery": 0.7, "keep_budget": True, "reward": "timely"}


def play(env, policy, seed=0):
    """The reward and the money spent in each round."""
    env.reset(seed=seed)
    steps = [
        env.step(env.action_for(policy.allocate(env.state), np.float64))
        for _ in range(env.rules.horizon)
    ]
    return np.array([(step[1], step[-1]["allocation"].sum()) for step in steps]).T


def test_a_schedule_spends_in_its_rounds_only():
    spent = play(make(NETTING, horizon=6), Scheduled(Shortfall(), rounds=np.array([4, 1])))[1]
    assert np.flatnonzero(spent).tolist() == [1, 4]
    assert spent[1] > 24  # more than one round's money


@pytest.mark.parametrize("horizon", [1, 2, 10, 20, 40, 1000])
def test_the_default_pauses_shrink_and_the_last_round_spends(horizon):
    rounds = Scheduled(GreedyRescue()).spending_rounds(horizon)
    assert rounds[-1] == horizon - 1
    assert (np.diff([-1, *rounds], 2) <= 0).all()


@pytest.mark.parametrize(
    ("policy", "rounds", "cause"),
    [
        (GreedyRescue, None, "must be a Policy"),
        (Shortfall(), 3, "must be a list"),
        (Shortfall(), [-1], "whole number"),
        (Shortfall(), [5, 20], "counted from 0"),
    ],
)
def test_a_bad_schedule_is_refused(policy, rounds, cause):
    with pytest.raises(ValueError, match=cause):
        play(make(NETTING), Scheduled(policy, rounds))


def test_the_schedule_beats_spending_at_once():
    env = make(NETTING)
    waiting, at_once = (
        sum(play(env, policy, seed)[0].sum() for seed in range(3))
        for policy in (Scheduled(GreedyRescue()), GreedyRescue())
    )
    assert waiting > 1.08 * at_once


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_both_checkers():
    from stable_baselines3.common import env_checker

    env = WaitOrSpend(gym.make(NETTING, horizon=3))
    check_env(env, skip_render_check=True)
    env_checker.check_env(env)


@pytest.mark.parametrize("env_id", [NETTING, "DynClear/NettingDiscrete-v0"])
def test_the_wrapper_plays_a_schedule_and_its_return_follows_the_timely_one(env_id):
    env, offsets = WaitOrSpend(gym.make(env_id, horizon=5)), []
    for rounds in ([], [2, 4], range(5)):
        timely, spent = play(make(env_id, horizon=5), Scheduled(GreedyRescue(), rounds))
        env.reset(seed=0)
        steps = [env.step(int(round in rounds)) for round in range(5)]
        assert_allclose([step[-1]["allocation"].sum() for step in steps], spent)
        offsets.append(timely.sum() - sum(step[1] for step in steps) * env.debt_unit / 5)
    assert_allclose(offsets, offsets[0])


def test_the_wrapper_shows_the_same_in_any_currency_and_for_twice_the_network():
    trace = random_trace()
    debts = [np.kron(np.eye(2), shock.liabilities) for shock in trace.shocks(0)]
    doubled = Trace(debts, np.tile(trace.external_liabilities, 2), np.tile(trace.assets, 2))
    seen = []
    for scenario, budget in [(trace, 1), (random_trace(scale=1e9), 1e9), (doubled, 2)]:
        env = make("DynClear/Trace-v0", scenario=scenario, budget=budget, **RULES)
        env = WaitOrSpend(env, Shortfall())
        env.reset(seed=0)
        seen.append([np.append(*env.step(action)[:2]) for action in (0, 1, 0, 1)])
    assert_allclose(seen[1:], [seen[0]] * 2, atol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"keep_budget": False}, "keep_budget=True"),
        ({"reward": "payments"}, "timely"),
        ({"action_mode": "priority"}, "without Priority"),
    ],
)
def test_the_wrapper_refuses_another_problem(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        WaitOrSpend(make(NETTING, **keywords))


def test_the_wrapper_ignores_nothing_in_silence():
    with pytest.warns(UserWarning, match="relative_reward"):
        env = WaitOrSpend(make(NETTING, relative_reward=True))
    env.reset()
    with pytest.raises(ValueError, match="0 to wait or 1 to spend"):
        env.step(0.5)
