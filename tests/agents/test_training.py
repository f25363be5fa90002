import shlex

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents.tiny import (
    BANKS,
    BOX,
    DISCRETE,
    NETTING,
    PRIORITY,
    RESCUE,
    SMALL,
    TINY,
    play,
    started,
    train_tiny,
    weights,
)
from dynclear_agents import load_agent, train, train_seeds
from dynclear_agents.training import loop
from dynclear_agents.training.job import VALIDATION, Job
from dynclear_agents.training.settings import ALGORITHMS, settings_for
from dynclear_baselines import MyopicLP
from dynclear_bench.cli import main
from dynclear_gym import GENERATED_IDS, Trace

CASES = [(NETTING if name == "timing" else BOX, name) for name in ALGORITHMS]
TWINS = [(DISCRETE, name) for name in ("apg", "ppo", "ppo-mlp")] + [(PRIORITY, "rank")]


@pytest.mark.parametrize(("env_id", "algorithm"), CASES + TWINS + [(PRIORITY, "sac")])
def test_each_algorithm_trains_logs_saves_and_resumes(env_id, algorithm, tmp_path, monkeypatch):
    learn = loop.Run._learn

    def interrupted(run, done, steps):
        if done:
            raise KeyboardInterrupt
        learn(run, done, steps)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop.Run, "_learn", interrupted)
        train_tiny(env_id, algorithm, out=tmp_path)
    halfway = load_agent(tmp_path)
    agent = train_tiny(env_id, algorithm, out=tmp_path, resume=True)
    assert (weights(agent) != weights(halfway)).any()
    if (env_id, algorithm) in CASES and algorithm != "sac":  # its replay buffer starts anew
        np.testing.assert_array_equal(weights(agent), weights(train_tiny(env_id, algorithm)))
    loaded, curve = load_agent(tmp_path), agent.training["curve"]
    assert loaded.training == agent.training
    assert curve["steps"] == [0, 24, 48] or (algorithm == "rank" and curve["steps"][-1] >= 48)
    twin = RESCUE if env_id == PRIORITY else env_id
    env, first = started(twin, **SMALL)[0], Job(env_id, algorithm, 0, {}, {}).seed_for(VALIDATION)
    unshaped = np.mean([play(env, loaded.allocate, first + copy) for copy in range(2)])
    assert curve["return"][-1] == pytest.approx(unshaped, rel=1e-4)
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/return")
    assert [event.value for event in logged] == pytest.approx(curve["return"])


def test_apg_learns_to_wait_for_late_income():
    debts = np.tile([[0, 1, 0], [0, 0, 0], [0, 0, 0]], (2, 1, 1))
    trace = Trace(debts, np.tile([2, 1, 3], (2, 1)), [[0, 0, 0], [6, 0, 0]])
    keywords = {"steps": 80, "env_kwargs": {"scenario": trace, "budget": 3}}
    curve = train_tiny("DynClear/Trace-v0", **keywords).training["curve"]["return"]
    assert curve[0] < 13 and curve[-1] > 13.9  # the myopic LP earns 11, and the optimum is 14


@pytest.mark.parametrize("algorithm", ["apg", "ppo"])
def test_training_on_a_network_that_is_held_sparsely(algorithm):
    large = {"n_nodes": 260, "horizon": 2, "mean_degree": 3}
    agent = train_tiny("DynClear/Sparse-v0", algorithm, steps=16, env_kwargs=large)
    assert agent.actor.network.stages[0].priority.weight.abs().sum() > 0


@pytest.mark.parametrize(
    ("env_id", "algorithm"),
    [
        ("DynClear/Trace-v0", "apg"),
        *((f"DynClear/Trace{twin}-v0", "ppo-mlp") for twin in ("", "Discrete")),
    ],
)
def test_imitation_brings_the_agent_nearer_to_its_teacher(env_id, algorithm):
    debts = np.tile([[0, 1, 0], [0, 0, 0], [0, 0, 0]], (2, 1, 1))
    rules = {"scenario": Trace(debts, [[3, 0, 2]] * 2, np.zeros((2, 3))), "budget": 3}
    state = started(env_id, rounds=0, **rules)[0].state
    settings = {"imitation_steps": 400, "width": 64, "learning_rate": 1e-9}

    def distance(teacher):
        keywords = {"imitate": teacher, "settings": settings, "env_kwargs": rules}
        agent = train_tiny(env_id, algorithm, steps=1, **keywords)
        return np.abs(agent.allocate(state) - MyopicLP().allocate(state)).sum()

    assert distance("myopic-lp") < 0.7 * distance("none")


def test_a_folder_is_never_replaced_by_accident(tmp_path):
    first = train_tiny(out=tmp_path)
    with pytest.raises(FileExistsError, match="already holds a run"):
        train_tiny(out=tmp_path)
    with pytest.raises(ValueError, match="n_nodes was 8 and is now 9"):
        train_tiny(out=tmp_path, resume=True, env_kwargs=SMALL | {"n_nodes": 9})
    with pytest.raises(ValueError, match="sac needs continuous"):
        train_tiny(DISCRETE, "sac", out=tmp_path, overwrite=True)
    np.testing.assert_array_equal(weights(load_agent(tmp_path)), weights(first))
    assert train_tiny(out=tmp_path, resume=True, steps=72).training["steps"] == 72
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-4] + b"oops")
    with pytest.raises(ValueError, match=r"checkpoint\.safetensors is damaged"):
        train_tiny(out=tmp_path, resume=True)
    assert train_tiny(out=tmp_path, overwrite=True, seed=1).training["steps"] == 48


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"algorithm": "dqn"}, "algorithm must be one of 'timing', 'rank', 'es'"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"imitate": "oracle"}, "imitate must be one of"),
        ({"settings": {"lr": 1}}, "no setting 'lr'; it has .*learning_rate"),
        ({"settings": {"learning_rate": "fast"}}, "learning_rate must be a number"),
        ({"algorithm": "ppo", "settings": {"minibatches": 5}}, "change n_envs or minibatches"),
        ({"algorithm": "ppo", "env_kwargs": {"observation": "nodes"}}, "or train ppo-mlp"),
        (
            {
                "algorithm": "ppo",
                "env_kwargs": {"n_nodes": 300, "horizon": 64},
                "settings": {"n_envs": 200},
            },
            "GB",
        ),
        ({"env_kwargs": {"gini_limit": 0.5}}, "gini_limit.*train with ppo"),
        ({"env_id": RESCUE}, "does not support recovery"),
        ({"env_id": "DynClear/CrisisPriority-v0"}, "apg learns amounts"),
        ({"algorithm": "es", "env_id": PRIORITY}, "es learns amounts"),
        ({"algorithm": "es", "imitate": "shortfall"}, "leave imitate out"),
        ({"algorithm": "rank", "env_kwargs": {"reward": "log"}}, "leave reward and gini_limit out"),
        ({"algorithm": "ppo", "env_id": "DynClear/BanksDiscrete-v0"}, "use the continuous twin"),
        ({"algorithm": "timing", "env_id": BANKS}, 'timing needs.*reward="timely"'),
        ({"algorithm": "timing", "env_id": NETTING, "imitate": "shortfall"}, "leave imitate out"),
        *(
            ({"algorithm": name, "env_kwargs": {"senior_external": True}}, "senior_external.*ppo")
            for name in ("timing", "rank", "apg")
        ),
        ({"env_kwargs": {"max_episode_steps": 2}}, "shorten them with horizon"),
        ({"env_id": "CartPole-v1"}, "CartPole-v1"),
        ({"env_id": "DynClear/Nothing-v0"}, "cannot make"),
    ],
)
def test_bad_arguments_are_named_and_leave_nothing(keywords, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train_tiny(**keywords, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_ppo_trains_under_a_gini_limit():
    agent = train_tiny(BOX, "ppo", steps=12, env_kwargs=SMALL | {"gini_limit": 0.3})
    state = started(**SMALL, gini_limit=0.3)[0].state
    assert 0 < state.gini(agent.allocate(state)) <= 0.3 + 1e-9


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_recipe_holds_only_known_and_valid_settings(algorithm):
    defaults = settings_for("DynClear/Trace-v0", algorithm)
    for env_id in GENERATED_IDS:
        tuned = settings_for(env_id, algorithm)
        assert settings_for("DynClear/Trace-v0", algorithm, tuned) == defaults | tuned
    assert (
        settings_for(DISCRETE, "apg")["steps"] != settings_for("DynClear/Trace-v0", "apg")["steps"]
    )


@pytest.mark.clients
def test_seeds_on_two_cores_equal_a_serial_run(tmp_path):
    agents = train_tiny(BOX, "apg", train_seeds, seeds=[3, 1], out=tmp_path, n_jobs=2)
    for seed, agent in zip([3, 1], agents, strict=True):
        np.testing.assert_array_equal(weights(agent), weights(train_tiny(seed=seed)))
        assert load_agent(tmp_path / f"seed-{seed}").training["seed"] == seed
    assert (weights(agents[0]) != weights(agents[1])).any()


@pytest.mark.clients
def test_seeds_on_ray_equal_a_serial_run(tmp_path):
    from clients.local_ray import local_cluster

    with local_cluster(tmp_path) as address:
        agents = train_tiny(BOX, "ppo", train_seeds, seeds=[0, 1], backend="ray", address=address)
    for seed, agent in enumerate(agents):
        np.testing.assert_array_equal(weights(agent), weights(train_tiny(BOX, "ppo", seed=seed)))


def test_the_recorded_command_repeats_the_run_and_prints_one_that_compares_it(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    agent = train(BOX, "ppo", steps=24, seed=2, env_kwargs=SMALL, settings=TINY)
    assert main(shlex.split(agent.training["command"])[1:]) == 0
    again = load_agent("runs/CorePeriphery-v0-ppo/seed-2")
    np.testing.assert_array_equal(weights(again), weights(agent))
    suggested = capsys.readouterr().out.splitlines()[-1].partition("dynclear ")[2]
    assert main([*shlex.split(suggested), "--episodes", "2"]) == 0
    assert "ppo" in capsys.readouterr().out
    assert main(shlex.split(agent.training["command"])[1:]) != 0
    assert capsys.readouterr().err.count("\n") == 1


def test_apg_learns_to_save_the_fund_and_is_refused_where_it_would_be_lost():
    debts = np.zeros((2, 4, 4))
    debts[1, 1, 2] = debts[1, 2, 3] = 2  # a coin pays once in round 0, and three times in round 1
    rules = {
        "scenario": Trace(debts, [[2, 0, 0, 0], [0, 0, 0, 2]], np.zeros((2, 4))),
        "budget": [2, 0],
    }
    agent = train_tiny("DynClear/Trace-v0", steps=100, env_kwargs=rules | {"keep_budget": True})
    curve = agent.training["curve"]["return"]
    assert curve[0] < 5 and curve[-1] > 5.8
    with pytest.raises(ValueError, match="keep_budget is False here and was True"):
        agent.check(started("DynClear/Trace-v0", **rules)[0])


def test_the_command_takes_the_new_rules_and_records_them(tmp_path):
    rules = SMALL | {"budget": [9, 0, 0], "recovery": (0.9, 0.5), "keep_budget": True}
    agent = train_tiny(BANKS, "rank", steps=1, env_kwargs=rules | {"relative_reward": True})
    assert main([*shlex.split(agent.training["command"])[1:], "--out", str(tmp_path)]) == 0
    np.testing.assert_array_equal(weights(load_agent(tmp_path)), weights(agent))
