import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from agents.tiny import BANKS, BOX, DISCRETE, RESCUE, play, started
from dynclear_agents import pretrained
from dynclear_agents.shipped import WEIGHTS, available
from dynclear_agents.training.loop import untrained
from dynclear_agents.training.settings import ALGORITHMS, settings_for
from dynclear_baselines import GreedyRescue, MyopicLP, Shortfall
from dynclear_gym import GENERATED_IDS

LEADERBOARD = Path(__file__).parents[2] / "docs" / "leaderboard.json"


def total(env, policy, episodes):
    return sum(play(env, policy.allocate, seed) for seed in range(episodes))


@pytest.mark.parametrize(
    "name", ["CorePeriphery", "CrisisDiscrete", "Payday", "Proportional", "Rideshare", "Sparse"]
)
def test_each_agent_that_names_amounts_beats_the_shortfall_heuristic_and_its_untrained_self(name):
    env_id = f"DynClear/{name}-v0"
    env, seen = started(
        env_id, observation="graph", **{"n_nodes": 300} if "Sparse" in env_id else {}
    )
    agent, episodes = pretrained(env_id), 1 if "Sparse" in env_id else 2
    ours, rule, before = (total(env, p, episodes) for p in (agent, Shortfall(), untrained(agent)))
    assert ours > max(rule, before)
    agent.set_env(env)
    assert env.action_space.contains(agent.predict(seen)[0])


@pytest.mark.parametrize(
    ("env_id", "keywords", "episodes"),
    [(RESCUE, {}, 6), (RESCUE, {"n_nodes": 50}, 1), (BANKS, {"p_crisis": 0.5}, 10)],
)
def test_each_ranking_agent_keeps_up_with_greedy_rescue_and_beats_its_untrained_self(
    env_id, keywords, episodes
):
    env, agent = started(env_id, **keywords)[0], pretrained(env_id)
    ours, greedy, before = (
        total(env, p, episodes) for p in (agent, GreedyRescue(), untrained(agent))
    )
    assert ours > max(0.975 * greedy, before)


@pytest.mark.parametrize(
    ("env_id", "algorithm"),
    [
        *((BOX, name) for name in ALGORITHMS if name not in ("timing", "rank", "es", "reinforce")),
        (DISCRETE, "apg"),
    ],
)
def test_the_core_periphery_agents_earn_what_the_leaderboard_says(env_id, algorithm):
    rows = json.loads(LEADERBOARD.read_text())["rows"]
    wanted = {"env_id": env_id, "env_kwargs": {}, "algorithm": algorithm}
    (row,) = (row for row in rows if wanted == {key: row.get(key) for key in wanted})
    seeds = [one.seed for one in available(env_id) if one.algorithm == algorithm]
    env = started(env_id)[0]
    for seed, listed in zip(seeds, row["first_returns"], strict=True):
        agent = pretrained(env_id, algorithm, seed)
        returns = [play(env, agent.allocate, row["seed"])]
        # Another CPU rounds float32 differently, which can tip a node into default or move a unit.
        np.testing.assert_allclose(returns, listed[:1], rtol=3e-3 if env_id == DISCRETE else 5e-4)


def test_an_agent_trained_on_50_nodes_beats_the_myopic_lp_and_its_untrained_self_on_150():
    env, agent = started(n_nodes=150)[0], pretrained(BOX)
    ours, lp, before = (total(env, p, 1) for p in (agent, MyopicLP(), untrained(agent)))
    assert ours > 1.005 * max(lp, before)


def test_the_core_periphery_agent_beats_the_myopic_lp_at_a_quarter_of_the_budget():
    env = started(budget=12.5)[0]
    assert total(env, pretrained(BOX), 2) > total(env, MyopicLP(), 2)


def test_the_weights_are_small_and_record_the_command_that_makes_them():
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 5e6
    shipped = {one for env_id in GENERATED_IDS for one in available(env_id)}
    assert {one.path for one in shipped} == set(WEIGHTS.iterdir())
    for one in shipped:
        made = one.training
        env_id, steps = made["env_id"], made["settings"]["steps"]
        command = (
            f"dynclear train {env_id} --algo {one.algorithm} --steps {steps} --seed {one.seed}"
        )
        assert made["command"].startswith(command)
        assert made["settings"] == settings_for(env_id, one.algorithm)
        assert made["steps"] >= steps and made["cpu_seconds"] < 3600


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["DynClear/Trace-v0"], "no agent ships.*dynclear train"),
        ([BOX, "dqn"], "must be one of 'best', 'apg'"),
        ([BOX, "apg", 7], r"seeds \[0, 1, 2\], not 7"),
    ],
)
def test_what_does_not_ship_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pretrained(*arguments)


def test_loading_imports_no_training_library():
    code = (
        "import sys, dynclear_agents.shipped as s; assert 'torch' not in sys.modules;"
        f"s.pretrained('{BOX}'); heavy = 'stable_baselines3', 'tensorboard', 'torch._dynamo';"
        "assert not [name for name in heavy if name in sys.modules]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
