import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from core.exact import exact_shares
from core.small import Storms, make, play, random_trace, total_reward
from dynclear_gym import GENERATED_IDS, Trace, transition
from dynclear_gym.model.arrays import as_dense

STORAGES = pytest.mark.parametrize("storage", ["dense", "sparse"])


@STORAGES
def test_worked_examples(storage):
    cases = json.loads((Path(__file__).parents[1] / "cases/worked_examples.json").read_text())
    assert cases
    for case in cases:
        rules = {"budget": case["budget"], "cap": case["cap"], "storage": storage}
        env = make("DynClear/Trace-v0", scenario=Trace(**case["trace"]), **rules)
        env.reset()
        earned = 0
        for allocation, owed, payments in zip(
            case["allocations"], case["owed"], case["payments"], strict=True
        ):
            assert_allclose(env.state.owed, owed, rtol=1e-9, atol=1e-11, err_msg=case["name"])
            _, reward, _, _, info = env.step(env.action_for(allocation, np.float64))
            assert_allclose(info["payments"], payments, rtol=1e-9, atol=1e-11, err_msg=case["name"])
            earned += reward
        assert earned == pytest.approx(case["return"], rel=1e-9), case["name"]


@pytest.mark.parametrize(
    ("env_id", "budget", "expected"),
    [
        ("DynClear/Trace-v0", 0, 10 / 3),
        ("DynClear/Trace-v0", 2, 10),
        ("DynClear/TraceDiscrete-v0", 1, 20 / 3),
    ],
)
def test_the_papers_figures(env_id, budget, expected):
    owes = [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    env = make(env_id, scenario=Trace([owes] * 2, np.ones((2, 3)), [[1, 0, 0]] * 2), budget=budget)
    env.reset()
    rewards = [env.step(env.action_for([budget, 0, 0]))[1] for _ in range(2)]
    assert sum(rewards) == pytest.approx(expected)


@STORAGES
@given(st.integers(0, 10**6), st.integers(1, 9))
def test_an_episode_follows_the_equations_and_conserves_debt(storage, seed, n):
    trace = random_trace(seed, n)
    env = make("DynClear/Trace-v0", scenario=trace, budget=2, storage=storage)
    debts, external, paid_so_far = np.zeros((n, n)), np.zeros(n), np.zeros(n)
    for round, (_, reward, terminated, truncated, info) in enumerate(play(env, 0, seed)[1:]):
        debts += trace.liabilities[round]
        external += trace.external_liabilities[round]
        owed = debts.sum(axis=1) + external
        paid = exact_shares(debts, external, trace.assets[round] + info["allocation"])
        assert_allclose(info["payments"], owed * paid, rtol=1e-8, atol=1e-9)
        assert reward == pytest.approx(info["payments"].sum())
        assert info["defaults"] == (paid < 1 - 1e-5).sum()
        assert (terminated, truncated) == (round == 3, False)
        debts, external = debts * (1 - paid)[:, None], external * (1 - paid)
        paid_so_far += info["payments"]
    taken_on = np.sum(trace.liabilities, axis=(0, 2)) + trace.external_liabilities.sum(axis=0)
    assert_allclose(paid_so_far + env.state.owed, taken_on, rtol=1e-12)


@pytest.mark.parametrize("env_id", GENERATED_IDS)
@pytest.mark.parametrize("observation", ["nodes", "full"])
def test_dense_and_sparse_agree(env_id, observation):
    keywords = {"n_nodes": 37, "observation": observation}
    dense, thin = (play(make(env_id, storage=kind, **keywords)) for kind in ("dense", "sparse"))
    for left, right in zip(dense, thin, strict=True):
        assert_allclose(left[0], right[0], atol=1e-6)
        for key, value in left[-1].items():
            assert_allclose(value, right[-1][key], rtol=1e-9, atol=1e-9, err_msg=key)


@STORAGES
def test_transition_is_pure_and_is_what_step_does(storage):
    env = make("DynClear/Trace-v0", scenario=Storms(), storage=storage)
    env.reset(seed=3)
    state, shock = env.state, list(env.hindsight().shocks(0))[1]
    debts = as_dense(state.debts).copy()
    info = env.step(np.zeros(5))[-1]
    payments, following = transition(state, info["allocation"], shock)
    assert_array_equal(as_dense(state.debts), debts)
    assert_allclose(payments, info["payments"], rtol=1e-14)
    assert_allclose(as_dense(following.debts), as_dense(env.state.debts), rtol=1e-14)
    assert (state.round, following.round) == (0, 1)


@STORAGES
def test_the_state_is_read_only(storage):
    env = make(storage=storage)
    env.reset(seed=0)
    for name in ("owed", "assets", "caps", "claims", "external_debts"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(env.state, name)[0] = 1
    with pytest.raises(AttributeError):
        env.state.round = 3


@pytest.mark.parametrize("scale", [1e-6, 1e12])
def test_the_currency_unit_changes_only_the_rewards_unit(scale):
    one, other = (
        play(make("DynClear/Trace-v0", scenario=random_trace(scale=unit), budget=2 * unit))
        for unit in (1, scale)
    )
    assert total_reward(other) == pytest.approx(scale * total_reward(one), rel=1e-12)
    assert_allclose([step[0] for step in one], [step[0] for step in other], atol=1e-6)


@STORAGES
@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("log", lambda round, paid: np.log(paid + 1).sum()),
        (np.arange(6), lambda round, paid: np.arange(6) @ paid),
        (np.arange(24).reshape(4, 6), lambda round, paid: (np.arange(6) + 6 * round) @ paid),
        (
            lambda state, allocation, paid: paid.min() - state.round,
            lambda round, paid: paid.min() - round,
        ),
    ],
)
def test_rewards(storage, reward, expected):
    for round, step in enumerate(
        play(make("DynClear/Trace-v0", reward=reward, storage=storage))[1:]
    ):
        assert step[1] == pytest.approx(expected(round, step[-1]["payments"]))


def test_the_reference_engine_plays_transition_and_clears_once(monkeypatch):
    played, clearings = [], []

    def counted(debts, external_debts, cash, clear):
        clearings.append(cash)
        return clear(debts, external_debts, cash)

    def watched(*arguments):
        played.append(transition(*arguments))
        return played[-1]

    monkeypatch.setattr("dynclear_gym.envs.reference_engine.transition", watched)
    env = make("DynClear/Trace-v0", clearing=counted)
    env.reset(seed=0)
    info = env.step(-np.ones(6))[4]
    ((payments, following),) = played
    assert (info["payments"] == payments).all()
    assert env.state.debts is following.debts
    assert len(clearings) == 1
