import json
from pathlib import Path

import gymnasium as gym
import pytest

from bench.samples import acting, by_hand
from dynclear_baselines import Planner, Shortfall, Uniform, leaderboard_policies
from dynclear_bench import compare
from dynclear_bench.cli import main
from dynclear_bench.leaderboard import suite
from dynclear_bench.play.tasks import Task
from dynclear_gym import GENERATED_IDS

PUBLISHED = Path(__file__).parents[2] / "docs" / "leaderboard.json"
BOARDS = [one for one in GENERATED_IDS if "Priority" not in one]


def rows_of(path):
    return json.loads(Path(path).read_bytes())["rows"]


def test_a_part_of_the_suite(capsys):
    words = "benchmark --suite RescueDiscrete --policy uniform shortfall --episodes 2 --out b.md"
    assert main(words.split()) == 0
    expected = by_hand("DynClear/RescueDiscrete-v0", acting(Uniform()), [1_000_000, 1_000_001])
    row = rows_of("b.json")[0]
    assert row["first_returns"] == [pytest.approx(expected)]
    assert row["bound_share"] < row["ratio"] < 1
    assert f" | {expected.mean():,.1f} ± " in Path("b.md").read_text("utf-8")
    assert "RescueDiscrete-v0" in capsys.readouterr().out


def test_the_suite_plays_the_shipped_agents_also_where_things_have_changed(monkeypatch):
    crisis, tasks, run = "DynClear/Crisis-v0", [], Task.run
    agent = pytest.importorskip("dynclear_agents").pretrained(crisis)
    monkeypatch.setattr(suite, "GENERATED_IDS", [crisis, "DynClear/CrisisPriority-v0"])
    monkeypatch.setattr(suite, "leaderboard_policies", lambda *_, rules: ("random", "myopic-lp"))
    monkeypatch.setattr(Planner, "request", Shortfall.request)
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e5)
    monkeypatch.setattr(Task, "run", lambda task: tasks.append(task) or run(task))
    assert main(["benchmark", "--suite", "--episodes", "1", "--out", "b.md"]) == 0
    rows = [row for row in rows_of("b.json") if row["algorithm"] == agent.training["algorithm"]]
    changes = {"n_nodes": 100}, {"network_seed": 1}, {"budget": 50}, {"budget": 200}
    assert [row["env_kwargs"] for row in rows] == [{}, *changes, {"p_crisis": 0.6}]
    for row in rows:
        expected = by_hand(crisis, acting(agent), [1_000_000], **row["env_kwargs"])
        assert row["first_returns"][0] == pytest.approx(expected)
    # Random, the rival and the agent in six settings, and the LP and the bound in one.
    assert len(tasks) == 3 * 6 + 2
    page = Path("b.md").read_text("utf-8")
    assert f"| pretrained | {rows[0]['score']:.1f} |" in page
    assert f"| Crisis-v0 | twice the nodes | 1 | apg | {rows[1]['score']:.1f} |" in page


def test_the_track_has_rescue_on_50_nodes_and_with_a_lower_recovery():
    changes = suite._changes(gym.make("DynClear/Rescue-v0").unwrapped).values()
    assert {"n_nodes": 50} in changes
    assert {"recovery": 0.5} in changes


@pytest.mark.parametrize("env_id", [one for one in BOARDS if "Discrete" not in one])
def test_the_readme_repeats_the_leaderboard(env_id):
    rows = {
        row["policy"]: row
        for row in rows_of(PUBLISHED)
        if (row["env_id"], row["env_kwargs"]) == (env_id, {})
    }
    shown = "no-intervention", "myopic-lp", "planner", "pretrained-apg"
    cells = [*(f"{rows[name]['return']:,.0f}" for name in shown), f"{rows[shown[-1]]['ratio']:.3f}"]
    lines = (PUBLISHED.parents[1] / "README.md").read_text("utf-8").splitlines()
    (line,) = (line for line in lines if line.startswith(f"| `{env_id.partition('/')[2]}` |"))
    assert line.endswith(f"| {' | '.join(cells)} |")
    assert rows["myopic-lp"]["return"] > 1.1 * rows["no-intervention"]["return"]


@pytest.mark.parametrize("env_id", BOARDS)
def test_the_published_baselines_are_todays(env_id):
    """If this fails, a baseline or an environment has changed: run `dynclear benchmark --suite`."""
    rows = {
        row["policy"]: row
        for row in rows_of(PUBLISHED)
        if (row["env_id"], row["env_kwargs"], row["algorithm"]) == (env_id, {}, None)
    }
    rules = gym.make(env_id).unwrapped.rules
    assert tuple(rows) == leaderboard_policies(rules.unit is not None, rules.n_nodes, rules)
    assert all(row["bound_share"] <= 1 for row in rows.values())
    # A tie that another processor breaks the other way would change a rounded episode.
    exact = rules.unit is None and rules.n_nodes <= 50
    slow = "planner", "best-rescue"  # the first is pinned in test_score_ends.py
    names = [name for name in rows if name not in slow] if exact else ["random", "uniform"]
    found = compare(env_id, names, 1, suite.FIRST_SEED, reference=False).summary()["return"]
    published = {name: rows[name]["first_returns"][0][0] for name in names}
    assert found.to_dict() == pytest.approx(published, rel=1e-3)
