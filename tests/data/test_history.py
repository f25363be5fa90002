import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dynclear_gym import Resampled, Trace, Windows
from dynclear_gym.data import load_scenario
from dynclear_gym.scenarios import GammaAmounts, check_scenario
from dynclear_gym.scenarios.seeding import generator_for

KINDS = {
    "Trace": lambda trace: trace,
    "Resampled": Resampled,
    "GammaAmounts": GammaAmounts,
    "Windows": lambda trace: Windows(trace, 4, stride=2),
    "Windows of Resampled": lambda trace: Windows(Resampled(trace, "gamma"), 4),
}


def history(values=None, storage=np.array):
    """In each round node 0 owes node 1, owes outside and earns that round's value."""
    values = np.arange(1.0, 11) if values is None else np.array(values, float)
    own = np.outer(values, [1, 0])
    return Trace([storage([[0, value], [0, 0]]) for value in values], own + 1, own, ["a", "b"])


def episode(scenario, key):
    return Trace.from_shocks(scenario.shocks(key))


def make(scenario):
    return gym.make("DynClear/Trace-v0", scenario=scenario, budget=1).unwrapped


def test_windows_are_consecutive_rounds_from_every_allowed_start():
    drawn = {tuple(episode(Windows(history(), 4, stride=3), key).assets[:, 0]) for key in range(40)}
    assert drawn == {(1, 2, 3, 4), (4, 5, 6, 7), (7, 8, 9, 10)}
    assert Windows(history(), 10).deterministic
    assert not Windows(history(), 9).deterministic


def test_training_and_test_windows_share_no_round():
    train, test = (
        {value for key in range(60) for value in episode(part, key).assets[:, 0]}
        for part in Windows(history(), 3).split(0.6)
    )
    assert (train, test) == ({1, 2, 3, 4, 5, 6}, {7, 8, 9, 10})


@pytest.mark.parametrize("distribution", ["poisson", "gamma"])
def test_resampling_has_the_observed_mean_and_the_stated_variance(distribution):
    """The next test holds sparse storage to the same draws."""
    observed = history([12] * 1000)
    drawn = episode(Resampled(observed, distribution, unit=2), 0)
    debts = np.array([matrix[0, 1] for matrix in drawn.liabilities])
    for values in (debts, drawn.assets[:, 0], drawn.external_liabilities[:, 0] - 1):
        assert values.mean() == pytest.approx(12, abs=0.5)
        assert values.var() == pytest.approx(24, rel=0.17)
        assert (values % 2 == 0).all() == (distribution == "poisson")
    assert not drawn.assets[:, 1].any()
    assert (drawn.external_liabilities[:, 1] == 1).all()
    assert observed == history([12] * 1000)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("key", [0, 7, 2**32, 2**63 + 12345])
def test_resampled_episodes_are_numpys_draws_in_a_fixed_order(key, storage):
    """A change here changes users' episodes."""
    observed = history([3.5, 40, 0.2], storage)
    poisson, gamma = Resampled(observed, unit=0.5, floor=0.75), GammaAmounts(observed, floor=2)
    for round, value in enumerate([3.5, 40, 0.2]):
        counts = np.array([value, value + 0.25, 0.25, value]) / 0.5
        drawn = np.random.default_rng([key, round]).poisson(counts) * 0.5
        expected = {poisson: drawn + np.array([0, 0.75, 0.75, 0])}
        drawn = np.random.default_rng([key, round]).standard_gamma([value, value + 1, 1, value])
        expected[gamma] = np.maximum(drawn, [0, 2, 2, 0])
        for scenario, amounts in expected.items():
            debts, external, assets, *_ = scenario.shock_at(key, round, None)[0]
            assert [debts[0, 1], *external, assets[0]] == amounts.tolist()


@given(st.integers(0, 2**32) | st.integers(2**32, 2**64), st.integers(0, 10**6))
def test_the_quick_generator_starts_where_numpys_does(key, round):
    expected = np.random.default_rng([key, round]).bit_generator.state
    assert generator_for(key, round).bit_generator.state == expected


def test_resampling_survives_huge_amounts():
    assert episode(Resampled(history([1e30])), 0).assets[0, 0] == 1e30


@pytest.mark.parametrize("kind", KINDS)
def test_a_future_does_not_depend_on_the_true_later_rounds(kind):
    """Two histories that agree up to the present must offer the same futures."""
    marked = history(np.arange(1, 11) * 1e6)
    for seed in range(4):
        scenario, memory = KINDS[kind](marked), None
        for round in range(scenario.horizon):
            shock, memory = scenario.shock_at(seed, round, memory)
            seen = np.rint(shock.assets[0] / 1e6).astype(int)
            other = KINDS[kind](history([*marked.assets[:seen, 0], *[7] * (10 - seen)]))
            first, second = (
                [shock.assets[0] for shock in each.future(round, memory, np.random.default_rng(1))]
                for each in (scenario, other)
            )
            assert first == second
            assert max(first, default=0) < (seen + 0.5) * 1e6


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_runs_and_survives_saving(kind, tmp_path):
    scenario = KINDS[kind](history().replace(caps=[1, 0.5], attributes={"rural": [0, 1]}))
    scenario.save(tmp_path / "saved.npz")
    assert load_scenario(tmp_path / "saved.npz") == scenario
    check_scenario(scenario)
    envs = make(scenario), make(tmp_path / "saved.npz")
    for env in envs:
        env.reset(seed=1)
    assert envs[0].hindsight() == envs[1].hindsight()
    assert envs[0].state.caps.tolist() == [1, 0.5]
    assert scenario.deterministic == (kind == "Trace")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda trace: Windows(trace, 11), "from 1 to 10"),
        (lambda trace: Windows(trace, 2, stride=0), "stride must be"),
        (lambda trace: Windows("file.npz", 2), "history must be a Trace"),
        (lambda trace: Resampled(trace, "normal"), "distribution must be one of"),
        (lambda trace: Resampled(trace, unit=0), "unit must be above 0"),
        (lambda trace: Resampled(Windows(trace, 2)), r"write Windows\(Resampled"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build(history())
