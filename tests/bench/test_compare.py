import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.samples import CORE, DISCRETE, SMALL, acting, by_hand, three_nodes, untimed
from core.small import levy
from dynclear_baselines import (
    MyopicLP,
    NoIntervention,
    Policy,
    RandomPolicy,
    RoundedLP,
    Shortfall,
    Uniform,
    horizon_bound,
)
from dynclear_bench import compare, sweep


def test_returns_are_those_of_a_plain_loop(results):
    expected = by_hand(CORE, acting(Shortfall()), range(3, 10), **SMALL)
    rows = results.episodes.query("policy == 'shortfall'")
    assert rows["seed"].tolist() == list(range(3, 10))
    np.testing.assert_allclose(rows["return"], expected, rtol=1e-12)
    by_round = results.rounds.query("policy == 'shortfall'").groupby("episode")["reward"].sum()
    np.testing.assert_allclose(by_round, expected)


def test_the_summary_has_paired_intervals(results):
    own, lp = (by_hand(CORE, acting(p), range(3, 10), **SMALL) for p in (Shortfall(), MyopicLP()))
    row = results.summary().loc["shortfall"]
    interval = stats.ttest_1samp(own, 0).confidence_interval()
    assert [row["return_low"], row["return_high"]] == pytest.approx(list(interval))
    assert row["ratio"] == pytest.approx(own.mean() / lp.mean())
    residuals = stats.ttest_1samp(own - row["ratio"] * lp, 0).confidence_interval()
    assert row["ratio_high"] - row["ratio"] == pytest.approx(residuals.high / lp.mean())
    assert results.summary().loc["lp", ["ratio_low", "ratio_high"]].tolist() == [1, 1]
    assert results.summary("shortfall").loc["lp", "ratio"] == pytest.approx(1 / row["ratio"])


def test_measures_on_a_worked_example():
    # Unaided, node 0 pays its 1 and the others pass on a third each: all three default.
    # With 2 more it pays all 3, and the others pay their 1.
    keywords = {"scenario": three_nodes(), "budget": 4}
    found = compare("DynClear/Trace-v0", [NoIntervention(), MyopicLP()], env_kwargs=keywords)
    table = found.summary()[["return", "ratio", "defaults", "budget_used", "gini"]]
    assert table.loc["NoIntervention"].tolist() == pytest.approx([10 / 3, 1 / 3, 3, 0, 0])
    assert table.loc["MyopicLP"].tolist() == pytest.approx([10, 1, 0, 0.5, 1])
    assert found.nodes.query("policy == 'MyopicLP'")["given"].tolist() == pytest.approx([4, 0, 0])


@pytest.mark.parametrize("episodes", [None, 6])
def test_a_fixed_trace_gets_no_interval(episodes, tmp_path):
    three_nodes().save(tmp_path / "three.npz")
    keywords = {"scenario": tmp_path / "three.npz", "budget": 1}
    found = compare("DynClear/Trace-v0", [RandomPolicy()], episodes, 0, keywords, bound=True)
    summary = found.summary()
    assert summary["episodes"].item() == (episodes or 1)
    assert summary.filter(regex="_(low|high)").isna().all(axis=None)
    assert "±" not in repr(found)
    assert found.episodes["bound"].to_numpy() == pytest.approx(horizon_bound(three_nodes(), 1))


def test_the_reference_of_a_discrete_id_is_the_fractional_lp():
    found = compare(DISCRETE, [RoundedLP(), MyopicLP()], 3, env_kwargs=SMALL)
    fractional = by_hand(CORE, acting(MyopicLP()), range(3), **SMALL)
    np.testing.assert_allclose(found.episodes["reference"], np.tile(fractional, 2))
    assert not np.allclose(found.returns("MyopicLP"), fractional)


def test_the_bound_is_each_episodes_own(results):
    env = gym.make(CORE, **SMALL)
    env.reset(seed=5)
    rows = results.episodes.query("seed == 5")
    assert rows["bound"].to_numpy() == pytest.approx(horizon_bound(env.unwrapped.hindsight(), 3))
    assert (results.episodes["return"] <= results.episodes["bound"]).all()


def test_a_function_a_name_and_an_sb3_model_play():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", gym.make(CORE, **SMALL), seed=0)
    policies = {"model": model, "function": lambda observation: np.ones(8), "name": "uniform"}
    found = compare(CORE, policies, 2, env_kwargs=SMALL)
    predicted = by_hand(CORE, lambda _, o: model.predict(o, deterministic=True)[0], [0, 1], **SMALL)
    np.testing.assert_allclose(found.returns("model"), [predicted])
    np.testing.assert_allclose(found.returns("function"), found.returns("name"))
    with pytest.raises(ValueError, match=r"observation space Box\(72,\).*Box\(450,\)"):
        compare(CORE, {"model": model})
    with pytest.raises(ValueError, match=r"action space Box.*MultiDiscrete"):
        compare(DISCRETE, {"model": model}, env_kwargs=SMALL)


def test_an_sb3_model_brings_its_normalisation_and_is_found_in_a_checkpoint(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    vec = sb3.common.vec_env
    envs = vec.VecNormalize(vec.DummyVecEnv([lambda: gym.make(CORE, **SMALL)]))
    model = sb3.PPO("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)

    def act(_, observation):
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    for _ in range(2):
        found = compare(CORE, [model], 2, 0, SMALL, reference=False, checkpoint="work")
        np.testing.assert_array_equal(found.returns("PPO"), [by_hand(CORE, act, [0, 1], **SMALL)])
    assert len(list((tmp_path / "work").iterdir())) == 1


def test_an_episode_does_not_depend_on_its_company():
    few = compare(DISCRETE, [RoundedLP()], 2, 4, SMALL)
    many = compare(DISCRETE, [RandomPolicy(), RoundedLP()], 7, 0, SMALL)
    assert (
        few.returns("RoundedLP").values.tolist()
        == many.returns("RoundedLP")[[4, 5]].values.tolist()
    )


def test_processes_give_the_serial_results(tmp_path):
    policies = {"random": RandomPolicy(), "rounded": RoundedLP(), "f": lambda o: (o[:8] > 0.2) * 1}
    keywords = SMALL | {"clearing": levy, "vary": {"cap": [4, 8]}}
    serial, parallel = (compare(DISCRETE, policies, 7, 0, keywords, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(untimed(serial), untimed(parallel), check_exact=True)
    pd.testing.assert_frame_equal(serial.nodes, parallel.nodes, check_exact=True)


class Broken(Policy):
    def request(self, state, rng):
        return state.owed if state.round == 0 else 1 / 0


def test_a_policy_that_raises_loses_nothing_else():
    policies = {"broken": Broken(), "uniform": Uniform(), "nan": lambda _: np.full(8, np.nan)}
    with pytest.warns(RuntimeWarning, match="is left out"):
        found = compare(CORE, policies, 6, env_kwargs=SMALL)
    assert found.policies == ["uniform"]
    assert len(found.episodes) == 6
    assert "ZeroDivisionError in the episode with seed 0" in found.errors["broken"]
    assert "action must be finite" in repr(found)
    with pytest.raises(RuntimeError, match="'Broken' failed: ZeroDivisionError"):
        compare(CORE, [Broken()], 1, env_kwargs=SMALL)


def test_a_failing_reference_costs_only_the_ratios(monkeypatch):
    monkeypatch.setattr(MyopicLP, "request", Broken.request)
    with pytest.warns(RuntimeWarning, match="the reference"):
        found = compare(CORE, [Uniform()], 2, env_kwargs=SMALL)
    assert "ratio" not in found.summary()
    assert "Uniform" in found.to_html()


def test_settings_describe_keywords_that_json_cannot_hold():
    def poorest(state, allocation, payments):
        return payments.min()

    keywords = {**SMALL, "reward": poorest, "cap": np.ones(8)}
    found = compare(CORE, [Uniform()], 1, env_kwargs=keywords, reference=False)
    assert found.settings["env_kwargs"] == {**SMALL, "reward": "<poorest>", "cap": [1] * 8}
    assert "reference" not in found.episodes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"episodes": 0}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"policies": {}}, "policies is empty"),
        ({"policies": {"a": 3}}, "policy 'a' must be a Policy"),
        ({"policies": {"a": Uniform}}, r"pass an instance, as in Uniform\(\)"),
        ({"policies": [Uniform(), Uniform()]}, "two policies are called"),
        ({"policies": ["unifrom"]}, "choose from .*uniform"),
        ({"env_id": "CartPole-v1"}, "not a DynClear environment"),
        ({"env_id": None}, "env_id must be an id"),
        ({"env_kwargs": {"budgte": 1}}, "unknown keyword 'budgte'"),
        ({"env_kwargs": {"reward": "log"}, "bound": True}, "bound needs"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"env_id": CORE, "policies": [Uniform()], **changes})


def test_a_sweep_changes_one_keyword():
    found = sweep(CORE, [Uniform()], "budget", [0, 2], env_kwargs=SMALL, episodes=2)
    assert found[0].summary()["return"].item() == 0
    assert "n/a" in repr(found[0])
    expected = by_hand(CORE, acting(Uniform()), [0, 1], **SMALL | {"budget": 2})
    np.testing.assert_allclose(found[2].returns("Uniform"), [expected])
