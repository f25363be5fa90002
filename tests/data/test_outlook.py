"""Nothing that a policy is handed leads to the true future."""

import copy
import gc
import pickle
from types import FunctionType, ModuleType

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse

from dynclear_gym import Resampled, Stressed, Trace, Windows
from dynclear_gym.scenarios import GammaAmounts

ROUNDS = 8
MARKS = 0.4 + np.arange(ROUNDS) / np.e**3
"""Round t of a recording holds MARKS[t] in each of its tables."""


def marked(storage):
    tables = np.outer(MARKS, [1, 0]), np.outer(MARKS, [0, 1])
    debts = [storage([[0, mark], [0, 0]]) for mark in MARKS]
    return Trace(debts, *tables, caps=tables[0], signals=tables[1][..., None])


KINDS = {
    "Trace": lambda trace: trace,
    "Resampled": Resampled,
    "GammaAmounts": GammaAmounts,
    "Windows": lambda trace: Windows(trace, 4),
    "Windows of Resampled": lambda trace: Windows(Resampled(trace, "gamma"), 4),
}


def reachable(root):
    """The rounds whose marks lie in any array that a chain of references leads to."""
    found, visited, waiting = set(), {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) in visited or isinstance(item, type | ModuleType):
            continue
        visited[id(item)] = item
        if isinstance(item, np.ndarray):
            found |= set(np.flatnonzero(np.isin(MARKS, item)).tolist())
            waiting.append(item.base)
        elif isinstance(item, FunctionType):
            waiting += [item.__closure__, item.__defaults__]
        else:
            waiting += gc.get_referents(item)
    return found


def pickled(root):
    data = pickle.dumps(root)
    return {round for round, mark in enumerate(MARKS) if mark.tobytes() in data}


def rows(shocks):
    return [(shock.liabilities.sum(), *shock.assets, *shock.signals.ravel()) for shock in shocks]


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
@pytest.mark.parametrize("kind", KINDS)
def test_a_state_holds_no_later_round(kind, storage):
    scenario = KINDS[kind](marked(storage))
    assert reachable(scenario) == pickled(scenario) == set(range(ROUNDS))
    held = "dense" if storage is np.array else "sparse"
    env = gym.make("DynClear/Trace-v0", scenario=scenario, budget=1, storage=held).unwrapped
    states = []
    for seed in range(2):
        env.reset(seed=seed)
        for _ in range(scenario.horizon):
            states.append(env.state)
            env.step(env.action_space.sample())
        assert env.state.sample_future(np.random.default_rng(0)) == []
    for state in states:  # by now the scenario has shown all its rounds
        state.sample_future(np.random.default_rng(0))
        (now,) = np.flatnonzero(state.signals.max() == MARKS)
        assert max(reachable(state)) == max(pickled(state)) == now


@pytest.mark.parametrize("kind", KINDS)
def test_an_outlook_draws_what_future_draws(kind):
    scenario, memory = KINDS[kind](marked(np.array)), None
    before = pickle.dumps(scenario)
    for round in range(scenario.horizon):
        _, memory = scenario.shock_at(3, round, memory)
        expected = rows(scenario.future(round, memory, np.random.default_rng(round)))
        outlook = scenario.outlook(round, memory)
        for twin in (outlook, copy.deepcopy(outlook), pickle.loads(pickle.dumps(outlook))):
            assert rows(twin(np.random.default_rng(round))) == expected
    assert pickle.dumps(scenario) == before


def test_a_state_holds_no_later_loss_of_a_stress_test():
    banks = Trace([[[0, 1], [0, 0]]], [[1, 1]], [[ROUNDS, ROUNDS]])
    scenario = Stressed(banks, ROUNDS, losses=np.outer(MARKS, [1, 0]))
    assert reachable(scenario) == pickled(scenario) == set(range(ROUNDS))
    env, states = gym.make("DynClear/Trace-v0", scenario=scenario, budget=1).unwrapped, []
    env.reset()
    for _ in range(ROUNDS):
        states.append(env.state)
        env.step(env.action_space.sample())
    for now, state in enumerate(states):
        assert max(reachable(state)) == max(pickled(state)) == now
        future = pickle.loads(pickle.dumps(state)).sample_future(np.random.default_rng(0))
        assert rows(future) == rows(scenario.future(now, None, np.random.default_rng(0)))
        assert len(future) == ROUNDS - now - 1
        assert {shock.assets[0] for shock in future} <= set(1 - MARKS[: now + 1])


def test_a_long_history_is_copied_once_and_still_pickles():
    ones = np.ones((5000, 1))
    trace = Trace(np.zeros((5000, 1, 1)), ones, ones)
    first, again = (next(trace.outlook(0, None)(np.random.default_rng(0))) for _ in range(2))
    assert first is again
    outlook = pickle.loads(pickle.dumps(trace.outlook(4990, None)))
    assert len(list(outlook(np.random.default_rng(0)))) == 9


class Oracle(Trace):
    def future(self, round, memory, rng):
        return self.shocks(0, round + 1)


class Pooled(Resampled):
    def draw(self, round, memory, rng):
        return self.history.shock(round)._replace(assets=self.history.assets.sum(axis=0)), None


def test_a_subclass_keeps_its_own_future_and_draw():
    trace, rng = marked(np.array), np.random.default_rng(0)
    oracle = Oracle(trace.liabilities, trace.external_liabilities, trace.assets)
    assert [shock.assets[1] for shock in oracle.outlook(2, None)(rng)] == MARKS[3:].tolist()
    for outlook in (Pooled(trace).outlook(0, None), Windows(Pooled(trace), 3).outlook(0, 2)):
        assert next(outlook(rng)).assets[1] == pytest.approx(MARKS.sum())
