"""GreedyRescue under fire sales keeps its limits, and its rescues survive an action."""

import gymnasium as gym
import numpy as np
import pytest

from baselines.networks import assert_allowed
from dynclear_baselines import CautiousRescue, GreedyRescue
from dynclear_gym import FireSales


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Rescue", {}),
        ("Rescue", {"cap": 3, "senior_external": True, "storage": "sparse"}),
        ("Rescue", {"gini_limit": 0.6, "keep_budget": True, "horizon": 1}),
        ("RescueDiscrete", {}),
    ],
)
def test_it_beats_a_search_that_ignores_the_sales(name, keywords):
    sales = FireSales(6, price_impact=0.3)
    env = gym.make(f"DynClear/{name}-v0", n_nodes=8, budget=9, clearing=sales, **keywords).unwrapped
    env.reset(seed=1)
    state = env.state
    money, blind = (GreedyRescue().allocate(one) for one in (state, state.without({"clearing"})))
    assert_allowed(state, money)
    paid = state.payments(money).sum()
    assert paid > state.payments(blind).sum() > state.payments(np.zeros(8)).sum()
    assert env.step(env.action_for(money))[1] == pytest.approx(paid, rel=1e-5)
    assert not GreedyRescue().ignores(state.rules) | CautiousRescue().ignores(state.rules)
