"""Values that are given by node, as pandas objects whose labels are in another order."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from core.small import make, random_trace
from dynclear_baselines import Policy, horizon_bound
from dynclear_gym import Scenario, Shock, Stressed, Trace, gini
from dynclear_gym.model import by_priority
from dynclear_gym.model.labels import by_name

NAMES, TRACE = ["Elm", "Ash", "Oak"], "DynClear/Trace-v0"
BANKS = random_trace(3, n=3, horizon=1, names=NAMES)
ONES, AID = np.ones((1, 3)), [0, 1, 3]


def started(**keywords):
    env = make(TRACE, scenario=BANKS, **keywords)
    env.reset()
    return env


def in_vector(act):
    envs = gym.make_vec(TRACE, 1, scenario=BANKS, budget=4)
    envs.reset()
    return act(envs)


def drawn(shock):
    members = {"n_nodes": 3, "horizon": 1, "names": NAMES, "draw": lambda *_: (shock, None)}
    return next(type("Own", (Scenario,), members)().shocks(0))


def answer(value):
    return type("Own", (Policy,), {"request": lambda *_: value})().allocate(started().state)


def row(series):
    return series.to_frame().T if hasattr(series, "iloc") else series[None]


VECTORS = {
    "losses": lambda x: Stressed(BANKS, 2, losses=x).losses,
    "losses by round": lambda x: Stressed(BANKS, 2, losses=[x, x / 2]).losses,
    "cap": lambda x: started(cap=row(x)).state.caps,
    "the cap of a bound": lambda x: horizon_bound(BANKS, 4, x),
    "weights": lambda x: started(reward=x).step(np.zeros(3))[1],
    "attributes": lambda x: started(gini="property", gini_attributes=row(x).T).state.gini(AID),
    "action_for": lambda x: started().action_for(x),
    "actions_for": lambda x: in_vector(lambda envs: envs.actions_for(row(x))),
    "action": lambda x: started().step(x)[4]["allocation"],
    "actions": lambda x: in_vector(lambda envs: envs.step(row(x))[4]["allocation"]),
    "priorities": lambda x: by_priority(started(budget=0.1).state, 4 * x - 2),
    "a policy's answer": answer,
    "external": lambda x: Trace(np.zeros((1, 3, 3)), [x], ONES, NAMES).external_liabilities,
    "a trace's attribute": lambda x: BANKS.replace(attributes={"a": x}).attributes["a"],
    "signals": lambda x: BANKS.replace(signals=[row(x).T]).signals,
    "a shock": lambda x: drawn(Shock(np.zeros((3, 3)), x, x)).assets,
}
MATRICES = {
    "gini": lambda x: started(gini=x).state.gini(AID),
    "the function gini": lambda x: gini(pd.Series(AID, NAMES), x),
    "liabilities": lambda x: Trace([x], ONES, ONES, NAMES).liabilities,
    "a shock": lambda x: drawn(Shock(x, ONES[0], ONES[0])).liabilities,
}


@pytest.mark.parametrize("use", VECTORS)
def test_a_vector_is_matched_by_name(use):
    values = np.array([0.1, 0.3, 0.9])
    assert_allclose(VECTORS[use](pd.Series(values, NAMES).sort_index()), VECTORS[use](values))


@pytest.mark.parametrize("use", MATRICES)
def test_a_matrix_is_matched_in_rows_and_columns(use):
    values = np.array([[0, 1, 7], [2, 0, 30], [5, 9, 0.0]])
    table = pd.DataFrame(values, NAMES, NAMES).sort_index().iloc[:, ::-1]
    assert_allclose(MATRICES[use](table), MATRICES[use](values))


def test_a_default_index_or_nodes_without_names_go_by_position():
    assert by_name("x", pd.Series([5, 6, 7]), ["2", "0", "1"]).tolist() == [5, 6, 7]
    assert by_name("x", pd.Series([5, 6, 7], [1, 2, 0]), ["2", "0", "1"]).tolist() == [6, 7, 5]
    assert by_name("x", pd.Series([5, 6, 7], NAMES), None).tolist() == [5, 6, 7]
    with pytest.warns(UserWarning, match="taken by position"):
        assert by_name("x", pd.Series([5, 6, 7], list("cab")), NAMES).tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.Series(0, ["Ash", "Elm", "Yew"]), "no node is called 'Yew'; it lacks 'Oak'"),
        (pd.Series(0, ["Ash", "Elm", "Oak", "Oak"]), "it repeats 'Oak'"),
        (pd.DataFrame(np.eye(3), NAMES), "nodes in its columns"),
    ],
)
def test_labels_that_match_in_part_are_listed(value, message):
    with pytest.raises(ValueError, match=message):
        by_name("cap", value, NAMES)
