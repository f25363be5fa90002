import json
import pickle
import re
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from dynclear_baselines import Planner, Shortfall
from dynclear_gym import Resampled, Stressed, Trace
from dynclear_gym.data import load_scenario, read_banks
from dynclear_gym.scenarios import Banks, check_scenario
from dynclear_gym.scenarios.description import describe_banks

FORMATS = Path(__file__).parents[1] / "formats"
OWES = np.array([[0, 8, 0], [0, 0, 4], [2, 0, 0.0]])
LOSSES = [[0, 0, 0], [0.5, 0.25, 0]]


def three_banks(**more):
    return Trace([OWES], [[10, 20, 30]], [[20, 18, 32]], ["North", "South", "East"], **more)


def make(scenario, budget=0, **rules):
    env = gym.make("DynClear/Trace-v0", scenario=scenario, budget=budget, **rules).unwrapped
    env.reset(seed=0)
    return env


def without_help(env):
    return env.step(env.action_for(np.zeros(env.rules.n_nodes)))[4]


def test_the_static_test_worked_by_hand():
    """North has 9 + 2 for 18. South then has 18 + 8 * 11/18 for 24, and East is solvent."""
    env = make(Stressed(three_banks(), horizon=1, losses=[0.55, 0, 0]))
    assert_allclose(without_help(env)["payments"], [11, 18 + 8 * 11 / 18, 32])


def test_the_sheets_run_off_evenly_under_the_given_losses():
    scenario = Stressed(three_banks(caps=[1, 2, np.inf]), horizon=2, losses=LOSSES)
    env = make(scenario, budget=5)
    episode = env.hindsight()
    assert scenario.deterministic
    assert_array_equal(episode.liabilities, [OWES / 2] * 2)
    assert_array_equal(episode.external_liabilities, [[5, 10, 15]] * 2)
    assert_array_equal(episode.assets, [[10, 9, 16], [5, 6.75, 16]])
    assert_array_equal(episode.signals[..., 0], [[0, 0, 0], [1, 1, 1]])
    assert episode.names == three_banks().names
    for assets in episode.assets:
        assert_array_equal(env.state.assets, assets)
        assert_array_equal(env.state.caps, [1, 2, 5])
        without_help(env)


def drawn(**settings):
    """The signal and the (rounds, 3) lost shares of one long episode."""
    shocks = list(Stressed(three_banks(), horizon=3000, **settings).shocks(key=1))
    income = np.array([shock.assets for shock in shocks]) * 3000
    return np.array([shock.signals[0, 0] for shock in shocks]) == 1, 1 - income / [20, 18, 32]


def test_a_crisis_is_a_markov_chain_with_one_uniform_loss_for_all():
    crisis, lost = drawn(noise=0)
    assert crisis[1:][~crisis[:-1]].mean() == pytest.approx(0.25, abs=0.03)
    assert crisis[1:][crisis[:-1]].mean() == pytest.approx(0.6, abs=0.04)
    assert_allclose(lost, lost[:, [0, 0, 0]] * crisis[:, None], atol=1e-12)
    assert stats.kstest(lost[crisis, 0], "uniform", (0, 0.2)).pvalue > 0.01
    first = [Stressed(three_banks()).shock_at(key, 0, None)[0].signals[0, 0] for key in range(600)]
    assert np.mean(first) == pytest.approx(0.25, abs=0.05)


def test_the_noise_is_normal_and_each_banks_own_and_income_is_never_negative():
    _, lost = drawn(p_crisis=0)
    assert stats.kstest(lost.ravel(), "norm", (0, 0.03)).pvalue > 0.01
    assert_allclose(np.corrcoef(lost.T), np.eye(3), atol=0.06)
    assert drawn(noise=1)[1].max() == 1


@pytest.mark.parametrize("losses", [None, 0.3, [0.1, 0.2, 0.3], LOSSES])
def test_saving_and_pickling_keep_the_episodes(losses, tmp_path):
    scenario = Stressed(three_banks(caps=[1, 2, 3]), horizon=2, losses=losses)
    check_scenario(scenario)
    scenario.save(tmp_path / "stressed.npz")
    for twin in (load_scenario(tmp_path / "stressed.npz"), pickle.loads(pickle.dumps(scenario))):
        assert twin == scenario != Stressed(scenario.history, horizon=2, losses=0.2)
        assert make(twin).hindsight() == make(scenario).hindsight()


@pytest.mark.parametrize(
    ("stress", "shock"),
    [
        (None, "^no loss"),
        ({"horizon": 1, "losses": 0.073}, "^every bank loses 7.3% of its external assets$"),
        ({"horizon": 2, "losses": [0.1, 0.3, 0.2]}, "between 10% and 30% .*, evenly over 2 rounds"),
        ({"horizon": 2, "losses": LOSSES}, "between 0% and 25% .*, unevenly over 2 rounds"),
        ({"severity": 0.5}, "12 rounds .* chance of 25% .* 40%.* up to 50%.* deviation of 3%"),
        ({"p_crisis": 0}, "^in every round each bank has a random gain or loss"),
    ],
)
def test_the_description_survives_saving(stress, shock, write, tmp_path):
    sheets = write("bank,total_assets,equity,interbank_assets\nA,90,9,5\nB,80,7,4\nC,70,5,3\n")
    banks = read_banks(sheets, method="min-density", seed=3)
    scenario = banks if stress is None else Stressed(banks, **stress)
    scenario.save(tmp_path / "saved.npz")
    about = describe_banks(load_scenario(tmp_path / "saved.npz"))
    assert about == describe_banks(scenario)
    assert re.search(shock, about["shock"])
    assert about["source"] == "the balance sheets in log.csv"
    assert about["network"].endswith("by minimum density, seed 3")
    assert about["equity"] == pytest.approx(21)
    assert ("severity" in repr(scenario)) == (stress is not None and "losses" not in stress)


def test_only_banks_are_described():
    assert describe_banks(three_banks()) is None
    assert describe_banks(Stressed(three_banks()))["network"] == "who owes whom was given"
    files = FORMATS.parent / "cases" / "files"
    known = describe_banks(read_banks(files / "sheets.csv", files / "exposures.csv"))
    assert known["source"] == "the balance sheets and exposures in sheets.csv, exposures.csv"


def test_the_stored_file_of_version_2_still_opens():
    expected = Stressed(three_banks(), horizon=2, losses=LOSSES)
    assert load_scenario(FORMATS / "stressed-v2.npz") == expected


def test_only_a_file_that_older_releases_cannot_read_has_version_2(tmp_path):
    for scenario, version in ((Resampled(three_banks()), 1), (Banks(4), 2)):
        scenario.save(tmp_path / "saved.npz")
        assert load_scenario(tmp_path / "saved.npz") == scenario
        with np.load(tmp_path / "saved.npz") as members:
            assert json.loads(members["header"].tobytes())["version"] == version


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("n", [5, 260])
def test_the_vector_environment_plays_the_single_ones_episodes(n, storage):
    scenario = Stressed(Banks(n).history, horizon=2, p_crisis=0.9)
    keywords = {"scenario": scenario, "budget": 50, "recovery": 0.8, "keep_cash": True}
    envs = gym.make_vec("DynClear/Trace-v0", 2, storage=storage, **keywords)
    env, actions = make(**keywords), np.zeros((2, n), np.float32)
    envs.reset(seed=0)
    for _ in range(2):
        rewards = envs.step(actions)[1]
        assert rewards[0] == pytest.approx(env.step(actions[0])[1], rel=1e-9)
        assert rewards[0] != rewards[1]


def test_thousands_of_banks_take_no_square_memory():
    n = 6000
    ring = sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    banks = Trace([ring], np.full((1, n), 9.0), np.full((1, n), 10.0))
    without_help(make(Stressed(banks, horizon=2, losses=0.2)))  # compiles, which takes memory
    tracemalloc.start()
    info = without_help(make(Stressed(banks, horizon=2, losses=0.2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2 / 4
    assert_allclose(info["payments"], 4 / 0.9)  # 4 of income, and a tenth of a neighbour's payment


def test_planner_plays_a_stressed_scenario():
    env = make(Stressed(three_banks(), horizon=3, p_crisis=1, severity=0.9), budget=1)
    allocation = Planner().allocate(env.state, np.random.default_rng(0))
    assert env.state.payments(allocation).sum() > env.state.payments(np.zeros(3)).sum()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"banks": "sheets.csv"}, "as read_banks returns it"),
        ({"banks": Trace([OWES] * 2, np.ones((2, 3)), np.ones((2, 3)))}, r"has 2 rounds.*\[-1:\]"),
        ({"banks": three_banks(signals=np.ones((1, 3, 1)))}, "sets its own signal"),
        ({"horizon": 0}, "horizon must be"),
        ({"severity": 20}, "severity must be between 0 and 1"),
        ({"losses": 5}, "losses must be between 0 and 1, but is 5"),
        ({"losses": [0.1] * 12}, r"losses must have shape \(3,\)"),
        ({"losses": [[0, np.nan, 0]] * 12}, "losses .* at round 0, node 1"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Stressed(**{"banks": three_banks()} | changes)


def test_settings_that_losses_replace_are_pointed_out():
    with pytest.warns(UserWarning, match="severity will not be used"):
        Stressed(three_banks(), severity=0.5, noise=0, losses=0.1)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 30, 300])
def test_generated_banks_are_solvent_without_losses(n):
    for seed in range(8 if n < 30 else 1):
        scenario = Banks(n, horizon=5, losses=0, network_seed=seed)
        state = make(scenario).state
        assert (state.assets + state.claims > state.owed).all()
        assert scenario.default_budget[0] == pytest.approx((state.assets + state.claims).sum() / 40)
        assert not scenario.default_budget[1:].any()


def test_generated_banks_have_the_stated_spread():
    state = make(Banks(horizon=1, losses=0)).state
    total = state.assets + state.claims
    assert np.log(total).std() == pytest.approx(1, abs=0.03)
    assert np.median(1 - state.owed / total) == pytest.approx(0.049, abs=0.001)
    assert np.median(state.claims / total) == pytest.approx(0.06, abs=0.001)
    assert Banks(network_seed=1).history != Banks().history


def test_the_fund_of_banks_v0_runs_out_in_some_episodes_only():
    env, left = gym.make("DynClear/Banks-v0").unwrapped, []
    for seed in range(20):
        env.reset(seed=seed)
        for _ in range(12):
            env.step(env.action_for(Shortfall().allocate(env.state)))
        left.append(env.state.budget)
    assert 0.2 < np.mean(np.less(left, 1)) < 0.7


@pytest.mark.parametrize(
    ("seed", "pinned"), list(enumerate([167370.372, 167385.6414, 149188.0888]))
)
def test_whole_episodes_of_banks_v0_are_pinned(seed, pinned):
    """These reach past the three rounds in formats/. A change needs a new version of the id."""
    env = gym.make("DynClear/Banks-v0").unwrapped
    env.reset(seed=seed)
    assert sum(without_help(env)["payments"].sum() for _ in range(12)) == pytest.approx(pinned)
