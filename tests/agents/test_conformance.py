"""The agents' own versions of the round, against the reference, over all the rules they declare."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, random_trace
from core.test_conformance import SWITCHES, under
from dynclear_agents.search import outcomes as tried
from dynclear_agents.through_model.differentiable import DifferentiableEpisodes, episodes
from dynclear_gym.model import Trials, UnsupportedRule, by_priority, initial_state, transition

SEEDS = st.integers(0, 10**6)
CAPS = st.sampled_from([None, 2, np.arange(24).reshape(4, 6) % 5])


def episode(seed, **keywords):
    trace = random_trace(seed)
    return list(trace.shocks(0)), make("DynClear/Trace-v0", scenario=trace, **keywords).rules


@settings(max_examples=25)
@given(under(episodes.SUPPORTS), CAPS, st.sampled_from(["dense", "sparse"]), SEEDS)
def test_the_differentiable_episode(switches, cap, storage, seed):
    shocks, rules = episode(seed, cap=cap, **switches)
    model, rng = (
        DifferentiableEpisodes([shocks], rules, storage, torch.float64),
        np.random.default_rng(seed),
    )
    states, rewards = [initial_state(shocks[0], rules)], []

    def allocate(round, offered):
        state = states[-1]
        for part in ("owed", "claims", "assets", "shortfall", "budget"):
            ours = getattr(offered, part)[0] * model.scale
            assert_allclose(ours, getattr(state, part), 1e-9, 1e-9)
        assert_allclose(offered.caps[0] * model.scale, state.caps.clip(0, state.budget), 1e-9, 1e-9)
        allocation = state.feasible(state.budget * rng.random(6) * rng.random() / 2)
        defaulted = offered.paid_shares(torch.tensor(allocation[None] / model.scale))[0] < 1
        assert defaulted.tolist() == state.clear(allocation).defaulted.tolist()
        payments, following = transition(state, allocation, [*shocks, None][round + 1])
        states.append(following), rewards.append(payments.sum())
        return torch.tensor(allocation[None] / model.scale)

    assert model.play(allocate).item() == pytest.approx(sum(rewards), rel=1e-9)


@pytest.mark.parametrize("rule", sorted(SWITCHES.keys() - episodes.SUPPORTS))
def test_the_differentiable_episode_refuses_every_other_rule_by_name(rule):
    shocks, rules = episode(0, **SWITCHES[rule])
    with pytest.raises(UnsupportedRule, match=f"does not support {rule}.*--algo"):
        DifferentiableEpisodes([shocks], rules)


@settings(max_examples=40)
@given(under(tried.SUPPORTS), CAPS, st.booleans(), SEEDS)
def test_the_tried_rankings(switches, cap, in_units, seed):
    units = {"action_mode": "discrete", "unit": 0.5} if in_units and "recovery" in switches else {}
    shocks, rules = episode(seed, cap=cap, **switches, **units)
    state, rng = initial_state(shocks[0], rules), np.random.default_rng(seed)
    for shock in shocks[1:]:
        rankings = rng.uniform(-2, 1.5, (5, 6)).round()  # with ties, and with small named sets
        outcomes = tried.try_rankings(Trials(state), rankings)
        for scores in rankings:
            assert np.abs(outcomes.ranked - by_priority(state, scores)).sum(1).min() < 1e-7
        for scores, ranked, allocation, paid in zip(*outcomes, strict=True):
            assert_allclose(ranked, by_priority(state, scores), atol=1e-8)
            assert_allclose(state.within_budget(allocation), allocation, atol=1e-9)
            assert_allclose(paid, state.paid_shares(allocation), atol=1e-9)
            assert ((paid < 1) == state.clear(allocation).defaulted).all()
        state = transition(state, outcomes.allocations[0], shock)[1]
