"""Which nodes a picture shows, and where."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import quadratic_assignment
from scipy.spatial.distance import cdist, pdist

from dynclear_gym.model.arrays import Floats, Integers, Matrix, as_dense, as_sparse, is_sparse
from dynclear_gym.scenarios import Scenario

MAX_SHOWN = 70
MAX_ON_CIRCLE = 12
_MAX_RADIUS = 0.2
_SAMPLED_ROUNDS = 7


class Layout(NamedTuple):
    """The shown nodes, largest first; their (k, 2) places in the unit disc; the room for each."""

    nodes: Integers
    places: Floats
    radius: float


def lay_out(scenario: Scenario) -> Layout:
    """A layout from the first rounds of one fixed episode, so that it holds for all episodes.

    The places are evenly spread and never overlap. Nodes with large debts between them get
    places close together.
    """
    shocks = list(islice(scenario.shocks(key=0), _SAMPLED_ROUNDS))
    sizes = sum(shock.external_liabilities + shock.liabilities.sum(axis=1) for shock in shocks)
    nodes = np.argsort(-np.asarray(sizes), kind="stable")[:MAX_SHOWN]
    if len(nodes) == 1:
        return Layout(nodes, np.zeros((1, 2)), _MAX_RADIUS)
    if len(nodes) <= MAX_ON_CIRCLE:
        places = _polar(0.85, np.pi / 2 - 2 * np.pi * nodes / len(nodes))
    else:
        steps = np.arange(len(nodes))
        places = _polar(np.sqrt((steps + 0.5) / len(nodes)), steps * np.pi * (3 - np.sqrt(5)))
        debts = np.sum([among(shock.liabilities, nodes) for shock in shocks], axis=0)
        ties = (debts + debts.T) / (debts.max() or 1.0)
        options = {"rng": np.random.default_rng(0)}
        places = places[quadratic_assignment(ties, cdist(places, places), options=options).col_ind]
    room = 0.4 if len(nodes) > MAX_ON_CIRCLE else 0.28  # arrows need more space than lines
    return Layout(nodes, places, min(_MAX_RADIUS, room * pdist(places).min()))


def among(debts: Matrix, nodes: Integers) -> Floats:
    """The (k, k) debts between some nodes, without an n-by-n array on the way."""
    return as_dense((as_sparse(debts) if is_sparse(debts) else debts)[:, nodes][nodes])


def _polar(distance: float | Floats, angle: Floats) -> Floats:
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])
