import numpy as np
import pytest
from scipy import stats

from baselines.networks import LATE_INCOME, play, started
from dynclear_baselines import (
    MyopicLP,
    Uniform,
    episodes_needed,
    estimate_rounded_value,
    estimate_value,
    path_value,
    price_of_fairness,
    round_path,
)
from dynclear_baselines.statistics import mean_interval, paired_ratio
from dynclear_gym import Scenario, Shock, Trace


class Coin(Scenario):
    """One node that owes 1 or 3 a round. With a budget of 3 it pays 2 in the mean."""

    n_nodes, horizon = 1, 4

    def draw(self, round, memory, rng):
        return Shock(np.zeros((1, 1)), rng.choice([1.0, 3.0], 1), np.zeros(1)), None


def test_a_paths_value_is_the_rest_of_the_episode():
    env = started("Crisis", n_nodes=15)
    whole = play(env, MyopicLP())
    env.reset(seed=0)
    for _ in range(4):
        assert path_value(env.state, env.hindsight()) == pytest.approx(whole)
        whole -= env.step(env.action_for(MyopicLP().allocate(env.state), np.float64))[1]
    with pytest.raises(ValueError, match="12 rounds and 15 nodes"):
        path_value(env.state, LATE_INCOME)
    with pytest.raises(ValueError, match="each of 7 rounds"):
        path_value(env.state, [])


def test_the_theorems_sample_reaches_its_accuracy():
    assert episodes_needed(epsilon=1, delta=0.05, max_new_debt=10, rounds=2) == 738  # 200 ln 40
    state = started(scenario=Coin(), budget=3).state
    estimate = estimate_value(state, episodes=episodes_needed(1, 0.05, 3, 4))
    assert estimate.low < state.owed[0] + 6 < estimate.high
    assert estimate.half_width == pytest.approx(1.97 * np.sqrt(3 / 266), rel=0.15)


def test_estimates_do_not_depend_on_the_number_of_jobs():
    state = started("Crisis", n_nodes=10).state
    for estimate in (estimate_value, estimate_rounded_value):
        assert estimate(state, episodes=4, n_jobs=2) == estimate(state, episodes=4)


def test_a_path_rounding_keeps_the_rules_and_its_guarantee():
    env = started("CorePeripheryDiscrete", n_nodes=20, horizon=4)
    for max_draws, accepted in ((1, False), (1000, True)):
        path = round_path(env.state, env.hindsight(), max_draws, rng=3)
        money = path.rounded.allocations
        assert path.accepted == accepted
        assert (money == np.rint(money)).all()
        assert (money.sum(axis=1) <= 20).all()
        assert 0 < path.guarantee < path.ratio < 1.05
    value = estimate_rounded_value(env.state, episodes=10)
    assert value.guarantee < value.ratio.low < value.ratio.high < 1
    assert value.fractional_value.value == pytest.approx(
        estimate_value(started("CorePeriphery", n_nodes=20, horizon=4).state, episodes=10).value
    )


def test_the_papers_discrete_example():
    trace = Trace([[[0, 1, 1], [0, 0, 0], [0, 0, 0]]] * 2, np.ones((2, 3)), [[1, 0, 0]] * 2)
    path = round_path(started("TraceDiscrete", scenario=trace, budget=1).state, trace)
    assert path.rounded.rewards.sum() == pytest.approx(20 / 3)
    assert path.guarantee == pytest.approx(1 / 3)


@pytest.mark.parametrize(("gini", "paper"), [("spatial", 1.001), ("standard", 1.011)])
def test_the_prices_of_fairness_are_the_papers(gini, paper):
    price = price_of_fairness("DynClear/CorePeriphery-v0", 0.5, gini, episodes=30)
    assert price.value == pytest.approx(paper, abs=0.01)
    assert price.half_width < 0.01


def test_the_price_of_fairness_by_hand():
    # Free: 3 to node 0 pays 4. Equal thirds: 1 + 1 + 1, as node 1 owes only 1.
    keywords = {"scenario": LATE_INCOME[:1], "budget": 3}
    price = price_of_fairness("DynClear/Trace-v0", 0, env_kwargs=keywords)
    assert price.value == pytest.approx(4 / 3)
    assert np.isnan(price.low)
    assert price_of_fairness("DynClear/Trace-v0", 0, policy=Uniform(), env_kwargs=keywords)[0] == 1
    with pytest.raises(ValueError, match="gini_limit must be between 0 and 1"):
        price_of_fairness("DynClear/Trace-v0", 1.5, env_kwargs=keywords)


def test_intervals():
    values = [3.0, 1, 4, 1, 5]
    assert mean_interval(values)[1:] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert f"{mean_interval([2]):.1f}" == "2.0"
    assert f"{paired_ratio([2, 4], [1, 2]):.1f}" == "2.0 ± 0.0"
    assert np.isnan(paired_ratio(values, [0] * 5)).all()
    for bad in ([], [np.nan], [1, 2]):
        with pytest.raises(ValueError, match="values"):
            paired_ratio(bad, [1])


def test_the_ratios_interval_covers_the_truth_as_often_as_it_says():
    rng = np.random.default_rng(0)
    base = rng.normal(100, 20, (1000, 12))
    estimates = map(paired_ratio, 1.1 * base + rng.normal(0, 3, base.shape), base)
    assert np.mean([low < 1.1 < high for _, low, high in estimates]) == pytest.approx(
        0.95, abs=0.02
    )
