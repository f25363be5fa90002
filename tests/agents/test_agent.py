import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from agents.tiny import BOX, DISCRETE, NETTING, PRIORITY, RESCUE, SMALL, started, train_tiny
from dynclear_agents import GraphPolicy, load_agent, pretrained, storage
from dynclear_gym.envs import request_for

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def graph_agent():
    return train_tiny()


@pytest.fixture(scope="module")
def mlp_agent():
    return train_tiny(BOX, "ppo-mlp")


@pytest.mark.parametrize("observation", ["full", "graph"])
@pytest.mark.parametrize("env_id", [BOX, DISCRETE])
def test_predict_asks_for_what_allocate_gives_at_any_size(graph_agent, env_id, observation):
    unit = {"unit": 0.5} if env_id == DISCRETE else {}
    env, seen = started(env_id, n_nodes=21, observation=observation, cap=4, **unit)
    agent = pickle.loads(pickle.dumps(graph_agent))
    agent.set_env(env)
    action, _ = agent.predict(seen)
    assert env.action_space.contains(action)
    np.testing.assert_allclose(request_for(env.state, action), agent.allocate(env.state), atol=1e-3)
    batch = agent.predict((seen, seen) if observation == "graph" else [seen, seen])[0]
    np.testing.assert_allclose(batch, [action, action], atol=1e-5)


def test_a_misfit_says_what_differs(graph_agent, mlp_agent):
    with pytest.raises(ValueError, match="n_signals is 2 here and was 0 in training"):
        graph_agent.allocate(started("DynClear/Crisis-v0")[0].state)
    with pytest.raises(ValueError, match=r"n_nodes is 50 here and was 8.*'discrete' here"):
        mlp_agent.check(started(DISCRETE)[0])
    with pytest.raises(ValueError, match="'Payday' here and was 'Crisis'"):
        train_tiny("DynClear/Crisis-v0", steps=1).check(started("DynClear/Payday-v0")[0])
    with pytest.raises(ValueError, match="72 values, but got 450"):
        mlp_agent.predict(started()[1])
    with pytest.raises(ValueError, match="observation must be between 0 and 1"):
        mlp_agent.predict(np.full(72, np.nan))


@pytest.mark.parametrize("kind", ["graph", "mlp", RESCUE, NETTING])
def test_agents_play_under_rules_that_they_do_not_know_and_name_them(kind):
    searches = kind in (RESCUE, NETTING)
    agent = pretrained(kind) if searches else load_agent(FORMATS / f"agent-{kind}-v1.safetensors")
    rules = {"recovery": 0.7, "keep_budget": True, "keep_cash": True, "senior_external": True}
    env = started(rounds=0, n_nodes=8, horizon=1, **rules)[0]
    agent.check(env)
    assert agent.allocate(env.state).sum() > 0.5 * env.state.budget
    assert agent.ignores(env.rules) == {"senior_external", *["recovery"] * (not searches)}


def test_an_agent_knows_the_rules_of_its_training_and_needs_them():
    rules = SMALL | {"senior_external": True}
    agent = train_tiny(RESCUE, "ppo", steps=12, env_kwargs=rules)
    assert not agent.ignores(started(RESCUE, rounds=0, **rules)[0].rules)
    with pytest.raises(ValueError, match="recovery is 1 here and was 'below 1'"):
        agent.allocate(started()[0].state)
    with pytest.raises(ValueError, match="names amounts"):
        agent.set_env(started(PRIORITY)[0])


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-mlp"])
def test_an_agent_trained_on_priorities_names_the_same_amounts_on_the_twin(algorithm):
    agent = train_tiny(PRIORITY, algorithm, steps=12)
    env, seen = started(PRIORITY, **SMALL, observation="full" if algorithm == "ppo" else "nodes")
    twin = started(RESCUE, **SMALL)[0]
    allocation = agent.allocate(replace(env.state, rules=twin.rules))
    np.testing.assert_allclose(env.step(agent.predict(seen)[0])[4]["allocation"], allocation)
    agent.set_env(twin)
    with pytest.raises(ValueError, match="would read as amounts"):
        agent.predict(seen)


@pytest.mark.parametrize("n_nodes", [4, 50])  # 4 * 9 values are as many as 3 * (9 + 3)
def test_a_graph_agent_refuses_the_nodes_observation(graph_agent, n_nodes):
    with pytest.raises(ValueError, match='observation="full"'):
        graph_agent.predict(started(n_nodes=n_nodes)[1])


@pytest.mark.parametrize("n_nodes", [8, 9])  # 9 * (9 + 9) values are as many as 18 * 9
def test_a_changed_full_observation_is_blamed_on_the_change(graph_agent, n_nodes):
    seen = started(n_nodes=n_nodes, observation="full")[1]
    noisy = (seen + np.random.default_rng(0).normal(0, 0.1, seen.shape)).clip(0, 1)
    with pytest.raises(ValueError, match="noise or a wrapper has changed it"):
        graph_agent.predict(noisy)


def test_every_name_of_the_released_modules_can_still_be_imported():
    for module, names in json.loads((FORMATS / "agent-names.json").read_text()).items():
        found = vars(import_module(f"dynclear_agents.{module}"))
        assert not set(names.split()) - set(found), module
    assert pickle.loads(b"cdynclear_agents.sb3.policy\nGraphPolicy\n.") is GraphPolicy  # as in zips


@pytest.mark.parametrize(
    ("arguments", "declared"),
    [
        ((BOX, "sac"), (False, False, None, None)),
        ((BOX, "ppo-mlp"), (False, False, None, "shortfall")),
        ((BOX, "ppo"), (True, False, "shortfall", None)),
        (("DynClear/Opaque-v0",), (False, True, None, None)),
        ((RESCUE,), (True, True, None, None)),
        ((NETTING,), (True, True, "greedy-rescue", None)),
    ],
)
def test_an_agent_declares_what_does_part_of_its_work(arguments, declared):
    agent = pretrained(*arguments)
    assert (agent.uses_model, agent.searches, agent.starts_from, agent.imitated) == declared


def test_every_damage_to_a_file_is_noticed(graph_agent, tmp_path):
    path = tmp_path / "agent.safetensors"
    graph_agent.save(path)
    good = path.read_bytes()
    cut = [good[:size] for size in (0, 5, 100, len(good) - 1)]
    places = range(0, len(good), len(good) // 60)
    flipped = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in places]
    for damaged in [*cut, *flipped, good + b"\n", pickle.dumps({})]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"agent\.safetensors (is damaged|has format|holds)"):
            load_agent(path)


def test_other_files_are_named_for_what_they_are(graph_agent, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="there is no agent at"):
        load_agent(tmp_path)
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", "{}")
    with pytest.raises(ValueError, match="Stable-Baselines3's own files"):
        load_agent(tmp_path / "model.zip")
    save_file({"weights": np.zeros(2)}, tmp_path / "other")
    with pytest.raises(ValueError, match="no DynClear record"):
        load_agent(tmp_path / "other")
    with pytest.raises(ValueError, match="holds a DynClear checkpoint"):
        load_agent(FORMATS / "checkpoint-v1.safetensors")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "VERSION", 2)
        graph_agent.save(tmp_path / "newer")
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        load_agent(tmp_path / "newer")


@pytest.mark.parametrize("kind", ["graph", "mlp"])
def test_agents_of_format_1_still_act_as_they_did(kind):
    agent = load_agent(FORMATS / f"agent-{kind}-v1.safetensors")
    expected = json.loads((FORMATS / "agent-allocations.json").read_text())[kind]
    np.testing.assert_allclose(agent.allocate(started(**SMALL)[0].state), expected, atol=1e-4)


@pytest.mark.parametrize("algorithm", ["rank", "timing", "es"])
def test_rescuing_agents_of_format_1_still_act_as_they_did(algorithm):
    agent = load_agent(FORMATS / f"agent-{algorithm}-v1.safetensors")
    stored = json.loads((FORMATS / "agent-allocations-rescues.json").read_text())[algorithm]
    for seed, expected in enumerate(stored["allocations"]):
        state = started(stored["env_id"], seed, **SMALL)[0].state
        np.testing.assert_allclose(agent.allocate(state), expected, atol=1e-4)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    stored = FORMATS / "checkpoint-v1.safetensors"
    (tmp_path / "checkpoint.safetensors").write_bytes(stored.read_bytes())
    before = storage.read(stored, "checkpoint")[0]["training"]
    resumed = train_tiny(out=tmp_path, resume=True, steps=72, settings=before["settings"])
    assert resumed.training["curve"]["return"][:-1] == before["curve"]["return"]


def test_without_torch_the_import_names_the_extra():
    code = "import sys; sys.modules['torch'] = None; import dynclear_agents"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "dynclear-gym[agents]"' in result.stderr.splitlines()[-1]
