import numpy as np
import pytest

from bench.samples import CORE, DISCRETE, SMALL, three_nodes
from dynclear_bench import compare, record_dataset
from dynclear_bench.cli import main

pytestmark = [pytest.mark.clients, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    return pytest.importorskip("minari")


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, facts in zip(
        dataset, dataset.storage.get_episode_metadata(dataset.episode_indices), strict=True
    ):
        np.testing.assert_array_equal(
            env.reset(seed=int(facts["seed"]))[0], episode.observations[0]
        )
        assert all(map(env.action_space.contains, episode.actions))
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
        assert episode.terminations[-1]


@pytest.mark.parametrize(("env_id", "policy"), [(CORE, "myopic-lp"), (DISCRETE, "random")])
def test_recorded_episodes_load_and_replay(env_id, policy, minari):
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    words = ["record", env_id, *small, "--policy", policy, "--episodes", "3", "--seed", "5"]
    assert main([*words, "--dataset-id", "dynclear/test-v0"]) == 0
    dataset = minari.load_dataset("dynclear/test-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (3, 9)
    assert dataset[0].infos["allocation"].shape == (4, 8)
    assert_replays(dataset)
    compared = compare(env_id, [policy], 3, 5, SMALL).episodes["return"]
    np.testing.assert_allclose([episode.rewards.sum() for episode in dataset], compared, rtol=1e-6)


def test_a_function_on_a_saved_trace_replays_from_another_folder(minari, monkeypatch):
    three_nodes().save("three.npz")
    keywords = {"scenario": "three.npz", "budget": 1}
    record_dataset("DynClear/Trace-v0", lambda _: [7, 0, -3], "three-v0", 1, env_kwargs=keywords)
    monkeypatch.chdir("datasets")
    assert_replays(minari.load_dataset("three-v0"))


def test_money_that_float32_cannot_hold_is_warned_of(minari):
    with pytest.warns(RuntimeWarning, match="float32 action cannot hold"):
        record_dataset(CORE, "myopic-lp", "coarse-v0", 1, env_kwargs=SMALL | {"cap": 1e9})


def test_rescues_survive_recording(minari):
    rescue, keywords = (
        "DynClear/Rescue-v0",
        {"horizon": 3, "budget": [30, 0, 9], "keep_budget": True},
    )
    dataset = record_dataset(rescue, "random-priorities", "rescue-v0", 2, env_kwargs=keywords)
    assert_replays(dataset)
    compared = compare(rescue, "random-priorities", 2, 0, keywords).episodes["return"]
    np.testing.assert_allclose([episode.rewards.sum() for episode in dataset], compared, rtol=1e-5)
    with pytest.raises(ValueError, match="without Priority"):
        record_dataset("DynClear/RescuePriority-v0", "uniform", "ranks-v0", 1)


def test_a_ranking_agents_rankings_are_recorded_with_relative_rewards(minari):
    ranked, keywords = "DynClear/RescuePriority-v0", {"horizon": 3, "relative_reward": True}
    with pytest.raises(ValueError, match='set observation="full"'):
        record_dataset(ranked, "pretrained", "ranks-v0", 1, env_kwargs=keywords)
    keywords["observation"] = "full"
    dataset = record_dataset(ranked, "pretrained", "ranks-v0", 1, env_kwargs=keywords)
    assert_replays(dataset)
    compared = compare(ranked, "pretrained", 1, 0, keywords).episodes.iloc[0]
    earned = dataset[0].infos["plain_reward"].sum()
    assert earned == pytest.approx(compared["return"], rel=0.03)
    assert earned > compared["random_priorities"]


def test_refusals_leave_the_datasets_as_they_were(minari):
    def record(dataset_id, policy="uniform", **keywords):
        record_dataset(CORE, policy, dataset_id, 1, env_kwargs=SMALL | keywords)

    record("first-v0")
    with pytest.raises(FileExistsError, match="raise its version"):
        record("first-v0", "random")
    with pytest.raises(ValueError, match="dataset_id must look like"):
        record("no version")
    with pytest.raises(ValueError, match="as JSON"):
        record("second-v0", cap=np.ones(8))
    with pytest.raises(ValueError, match="graph"):
        record("second-v0", observation="graph")
    with pytest.raises(ValueError, match="action must be finite"):
        record("second-v0", lambda _: np.full(8, np.nan))
    assert list(minari.list_local_datasets()) == ["first-v0"]
    assert minari.load_dataset("first-v0").storage.metadata["algorithm_name"] == "uniform"
