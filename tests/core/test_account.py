"""The account of a round, a user's rule of clearing, and who counts as a defaulter."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.small import levy, make, one_round, random_trace
from dynclear_baselines import BestRescue, GreedyRescue, MyopicLP, episode_bound
from dynclear_gym import Cleared, transition
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.model import UnsupportedRule, by_priority
from dynclear_gym.scenarios import CorePeriphery

CHAIN = {
    "liabilities": [[0, 10, 0], [0, 0, 10], [0, 0, 0]],
    "external_liabilities": [0, 0, 10],
    "assets": [8, 1, 1],
}
storages = pytest.mark.parametrize("storage", ["dense", "sparse"])


@storages
def test_the_chain_by_hand(storage):
    state = one_round(CHAIN, budget=7, recovery=0.5, storage=storage).state
    cleared, account = state.clear([0, 0, 0]), state.account([2, 0, 0])
    assert_allclose(cleared.to_nodes, [0.4, 0.25, 0.175])
    assert_allclose(cleared.lost, [4, 2.5, 1.75])
    assert cleared.defaulted.all()
    assert_array_equal(account.payments, [10, 10, 10])
    assert_allclose([account.surplus, state.surplus([2, 0, 0])], [[0, 1, 1]] * 2)
    assert_allclose(state.surplus([0, 0, 3], np.ones(3)), [0, 1, 4])
    assert not state.default_costs([2, 0, 0], account.payments * (1 - 1e-16)).any()
    assert not (account.cleared.lost.any() or account.unpaid.any() or account.defaulted.any())


@storages
@pytest.mark.parametrize("scale", [1e-6, 1, 1e12])
@pytest.mark.parametrize(
    "rules",
    [{}, {"recovery": 0.8}, {"senior_external": True}, {"clearing": lambda *x: x[3](*x[:3])}],
)
def test_a_node_defaults_if_it_lacks_more_than_a_billionth(rules, scale, storage):
    assets = scale * np.array([1 - 8e-10, 1 - 2e-9, 0])
    case = {
        "liabilities": scale * np.array([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 0]]),
        "assets": assets,
    }
    case["external_liabilities"] = scale * np.array([0.5, 0.5, 0])
    env = one_round(case, budget=1e3 * scale, storage=storage, **rules)
    assert env.state.clear(np.zeros(3)).defaulted.tolist() == [False, True, False]
    info = env.step(-np.ones(3, np.float32))[4]
    assert info["defaults"] == 1
    assert info["payments"][0] == scale
    assert env.state.owed[0] == 0


@storages
@pytest.mark.parametrize("more", [{}, {"budget": 40}, {"budget": 3000}, {"gini_limit": 0.6}])
def test_an_lps_allocation_makes_no_new_defaults_as_a_float32_action(more, storage):
    env = make("DynClear/Crisis-v0", n_nodes=20, storage=storage, **more)
    env.reset(seed=1)
    for _ in range(12):
        money = MyopicLP().allocate(env.state)
        meant = np.count_nonzero(env.state.payments(money) < (1 - 1e-6) * env.state.owed)
        assert env.step(env.action_for(money))[4]["defaults"] == meant


@storages
def test_aid_to_one_node_excuses_no_other(storage):
    case = {"liabilities": np.zeros((2, 2)), "external_liabilities": [1e6, 1e6]}
    env = one_round(case | {"assets": [0, 1e6 - 0.01]}, budget=1e6, storage=storage)
    assert env.step([1, -1])[4]["defaults"] == 1


@storages
def test_a_levy_by_hand_in_the_state_the_step_and_the_next_round(storage):
    rules = {"budget": 7, "recovery": 0.5, "keep_cash": True, "storage": storage}
    env = one_round(CHAIN, clearing=levy, **rules)
    state, aid = env.state, [3, 0, 0]
    info = env.step(env.action_for(aid, np.float64))[4]
    assert_allclose(info["payments"], state.payments(aid))
    assert (info["defaults"], info["default_cost"]) == (0, pytest.approx(0.13))
    assert_allclose(env.state.assets, [0.89, 0.99, 0.99])
    assert state.payments([2, 0, 0])[0] == pytest.approx(4.95)


def test_a_rule_may_split_payments_in_its_own_way():
    def nodes_first(debts, external, cash, clear):
        inside = clear(debts, 0 * external, cash).to_nodes
        left = cash + inside @ debts - inside * debts.sum(axis=1)
        return Cleared(inside, np.clip(left / np.maximum(external, 1e-9), 0, 1), 0 * cash)

    case = {"liabilities": [[0, 4], [0, 0]], "external_liabilities": [6, 5], "assets": [7, 3]}
    state = one_round(case, budget=0, clearing=nodes_first).state
    payments, following = transition(state, [0, 0], None)
    assert_allclose(payments, [7, 5])
    assert_allclose(following.external_debts, [3, 0])
    assert not following.debts.any()
    with pytest.raises(UnsupportedRule, match=r"State\.account"):
        state.receipts(payments)


def test_a_priority_action_pays_for_what_the_rule_takes():
    state = one_round(CHAIN, budget=7, recovery=0.5, clearing=levy).state
    money = by_priority(state, [1, -1, -1])
    assert_allclose(money, [10 / 0.99 - 8, 0, 0], rtol=1e-7)
    assert not state.clear(money).defaulted.any()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Cleared(np.ones(2), np.ones(3), np.zeros(3)), r"to_nodes in round 0 must have shape"),
        (Cleared([0, 1.5, 0], np.zeros(3), np.zeros(3)), r"round 0 .* 1.5 at node 1 \('B'\)"),
        (Cleared(np.zeros(3), [0, 0, np.nan], np.zeros(3)), r"round 0 .* nan at node 2"),
        (Cleared(np.zeros(3), np.zeros(3), [0, -1, 0]), r"lost in round 0 .* node 1"),
        (Cleared(np.zeros(3), np.zeros(3), [0, 0, 1e3]), r"node 2 \('C'\) pay 0 .* in round 0"),
        ((np.ones(3),) * 3, "must return a Cleared in round 0"),
    ],
)
def test_a_wrong_answer_names_the_node_and_the_round(answer, message):
    trace = random_trace(n=3, names=list("ABC"))
    env = make("DynClear/Trace-v0", scenario=trace, clearing=lambda *_: answer)
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(np.zeros(3))
    assert env.state.round == 0


@pytest.mark.parametrize("rule", ["levy", lambda debts, cash: None, Cleared])
def test_what_is_no_rule_is_refused_at_once(rule):
    with pytest.raises(ValueError, match="clearing must be a function of"):
        make(clearing=rule)


def test_bounds_and_optima_refuse_a_rule_that_heuristics_ignore():
    env, plain = (make("DynClear/Rescue-v0", **more) for more in ({"clearing": levy}, {}))
    env.reset(seed=0), plain.reset(seed=0)
    for call in (lambda: episode_bound(env), lambda: BestRescue().allocate(env.state)):
        with pytest.raises(UnsupportedRule, match="clearing"):
            call()
    assert GreedyRescue().ignores(env.rules) == {"clearing"}
    assert_allclose(GreedyRescue().allocate(env.state), GreedyRescue().allocate(plain.state))


@kernel()
def failing_draw(given, key, round, out):
    if round == 1:
        raise ValueError("no second round")


class Failing(CorePeriphery):
    add_shock = failing_draw


@pytest.mark.parametrize("copies", [None, 3])
def test_an_error_in_a_compiled_stage_reaches_the_caller_and_ends_the_episode(copies):
    keywords = {"scenario": Failing(4, 3), "budget": 1}
    name = "DynClear/Trace-v0"
    env = gym.make_vec(name, copies, **keywords) if copies else gym.make(name, **keywords)
    for _ in range(2):
        env.reset(seed=0)
        with pytest.raises(ValueError, match="no second round"):
            env.step(env.action_space.sample())
        with pytest.raises(gym.error.ResetNeeded):
            env.step(env.action_space.sample())


def test_the_vector_environment_takes_a_rule():
    keywords = {"n_nodes": 6, "clearing": levy}
    envs = [gym.make_vec("DynClear/Payday-v0", 2, mode, **keywords) for mode in (None, "sync")]
    actions = np.zeros((2, 6))
    ours, theirs = ((one.reset(seed=0), one.step(actions))[1][4] for one in envs)
    assert_array_equal(ours["default_cost"], theirs["default_cost"])
    assert ours["default_cost"].all()
