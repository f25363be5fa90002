import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from agents.tiny import BOX, random_network, started
from dynclear_agents.facts import Facts
from dynclear_agents.through_model.actor import GraphActor
from dynclear_agents.through_model.differentiable import Batch
from dynclear_gym import Trace
from dynclear_gym.envs import observe, request_for

PAYDAY = "DynClear/Payday-v0"


@torch.no_grad()
def request(state):
    return GraphActor(random_network(state.signals.shape[1])).requests([state])[0]


def test_renumbering_the_nodes_renumbers_the_allocation():
    state = started(PAYDAY, n_nodes=20)[0].state
    order = np.random.default_rng(0).permutation(20)
    parts = {name: getattr(state, name)[order] for name in ("external_debts", "assets", "signals")}
    shuffled = replace(state, debts=state.debts[order][:, order].copy(), **parts)
    assert request(state).std() > 0.1
    np.testing.assert_allclose(request(shuffled), request(state)[order], atol=1e-3)


@pytest.mark.parametrize("currency", [1e-6, 1e12])
def test_the_currency_does_not_matter(currency):
    state = started(PAYDAY, n_nodes=20)[0].state
    names = ("debts", "external_debts", "assets", "caps")
    rules = replace(state.rules, budget=state.budget * currency)
    scaled = replace(
        state, rules=rules, **{name: getattr(state, name) * currency for name in names}
    )
    np.testing.assert_allclose(request(scaled) / currency, request(state), atol=1e-3)


def test_dense_and_sparse_states_and_both_observations_agree():
    dense, sparse = (started(PAYDAY, n_nodes=20, storage=s)[0].state for s in ("dense", "sparse"))
    np.testing.assert_allclose(request(sparse), request(dense), atol=1e-3)
    for seen in (torch.tensor(observe(dense, "full"))[None], observe(dense, "graph")):
        with torch.no_grad():
            action = (
                GraphActor(random_network(2))
                .actions(seen, Facts.of_rules(dense.rules, 2))[0]
                .numpy()
            )
        np.testing.assert_allclose(request_for(dense, action), request(dense), atol=1e-3)


def test_messages_run_along_debts_in_both_directions():
    debts = np.zeros((1, 5, 5))
    debts[0, 0, 1] = debts[0, 1, 2] = debts[0, 3, 4] = 1
    trace = Trace(debts, np.ones((1, 5)), np.zeros((1, 5)))
    state = started("DynClear/Trace-v0", rounds=0, scenario=trace, budget=1)[0].state
    hidden = torch.eye(5)[None]
    of_debtors, of_creditors = Batch.from_states([state]).debts.messages(hidden)
    assert of_debtors[0, 1].nonzero().tolist() == [[0]]
    assert of_creditors[0, 1].nonzero().tolist() == [[2]]


def test_a_sparse_network_needs_no_square_array():
    state = started("DynClear/Sparse-v0", n_nodes=10_000, mean_degree=3)[0].state
    request(started("DynClear/Sparse-v0", n_nodes=300)[0].state)  # compiles
    with torch.profiler.profile(profile_memory=True) as profile:
        tracemalloc.start()  # after the profiler's own imports
        allocation = request(state)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert max(peak, *(event.cpu_memory_usage for event in profile.events())) < 10_000**2 / 2
    assert allocation.sum() == pytest.approx(10_000, rel=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [{"budget": 0}, {"cap": 0}, {"budget": 1e90}, {"cap": 1e90}, {"n_nodes": 1}, {"budget": 1e-30}],
)
@pytest.mark.filterwarnings("ignore:the caps are so far above")
def test_extreme_rules_give_finite_requests(keywords):
    state = started(BOX, **{"n_nodes": 6, **keywords})[0].state
    assert np.isfinite(request(state)).all()


def test_a_network_that_owes_nothing_is_given_nothing():
    trace = Trace(np.zeros((1, 3, 3)), np.zeros((1, 3)), np.full((1, 3), 1e90))
    env = gym.make("DynClear/Trace-v0", scenario=trace, budget=1).unwrapped
    env.reset()
    assert request(env.state).tolist() == [0, 0, 0]
