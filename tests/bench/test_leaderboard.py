import json
from pathlib import Path

import pytest

from bench.samples import CORE, acting, by_hand
from dynclear_baselines import Uniform, leaderboard_policies
from dynclear_bench import compare
from dynclear_bench.cli import main
from dynclear_bench.leaderboard import suite
from dynclear_gym import GENERATED_IDS

PUBLISHED = Path(__file__).parents[2] / "docs" / "leaderboard.json"


def rows_of(path):
    return json.loads(Path(path).read_bytes())["rows"]


def test_a_part_of_the_suite(capsys):
    words = "benchmark --suite PaydayDiscrete --policy uniform shortfall --episodes 2 --out b.md"
    assert main(words.split()) == 0
    expected = by_hand("DynClear/PaydayDiscrete-v0", acting(Uniform()), [1_000_000, 1_000_001])
    row = rows_of("b.json")[0]
    assert row["first_returns"] == [pytest.approx(expected)]
    assert row["bound_share"] < row["ratio"] < 1
    assert f"| uniform | {expected.mean():,.0f} ± " in Path("b.md").read_text("utf-8")
    assert "PaydayDiscrete-v0" in capsys.readouterr().out


def test_the_suite_plays_the_shipped_agents_also_on_a_larger_network(monkeypatch):
    agent = pytest.importorskip("dynclear_agents").pretrained(CORE)
    monkeypatch.setattr(suite, "GENERATED_IDS", [CORE])
    monkeypatch.setattr(suite, "leaderboard_policies", lambda *_: ("uniform",))
    monkeypatch.setattr(suite, "_TRANSFER_KEYWORDS", {"n_nodes": 60})
    assert main(["benchmark", "--suite", "--episodes", "1", "--out", "b.md"]) == 0
    rows = [row for row in rows_of("b.json") if row["algorithm"] == agent.training["algorithm"]]
    assert [row["env_kwargs"] for row in rows] == [{}, {"n_nodes": 60}]
    for row in rows:
        expected = by_hand(CORE, acting(agent), [1_000_000], **row["env_kwargs"])
        assert row["first_returns"][0] == pytest.approx(expected)
    page = Path("b.md").read_text("utf-8")
    assert f"| {rows[0]['ratio']:.3f} {rows[0]['algorithm']} |" in page
    assert "## CorePeriphery-v0 at n = 60" in page


@pytest.mark.parametrize("env_id", [one for one in GENERATED_IDS if "Discrete" not in one])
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
    assert {row["episodes"] for row in rows.values()} == {suite.EPISODES}


@pytest.mark.parametrize("env_id", GENERATED_IDS)
def test_the_published_baselines_are_todays(env_id):
    """If this fails, a baseline or an environment has changed: run `dynclear benchmark --suite`."""
    rows = {
        row["policy"]: row
        for row in rows_of(PUBLISHED)
        if (row["env_id"], row["env_kwargs"], row["algorithm"]) == (env_id, {}, None)
    }
    large = "Sparse" in env_id
    assert tuple(rows) == leaderboard_policies("Discrete" in env_id, 1000 if large else 50)
    assert all(row["bound_share"] <= 1 for row in rows.values())
    # A tie that another processor breaks the other way would change a rounded episode.
    names = ["random", "uniform"] if "Discrete" in env_id else list(rows)[: 4 if large else None]
    found = compare(env_id, names, 1, suite.FIRST_SEED, reference=False).summary()["return"]
    published = {name: rows[name]["first_returns"][0][0] for name in names}
    assert found.to_dict() == pytest.approx(published, rel=1e-3)
