import json
import re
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


def test_the_planner_and_the_scores_have_fewer_episodes_and_stay_paired(monkeypatch):
    monkeypatch.setattr(Planner, "request", Shortfall.request)
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e5)
    words = "benchmark --suite Crisis --policy planner shortfall --episodes 8 --out b.md"
    assert main(words.split()) == 0
    returns = by_hand("DynClear/Crisis-v0", acting(Shortfall()), range(1_000_000, 1_000_008))
    assert [(row["episodes"], row["return"], row["score"]) for row in rows_of("b.json")] == [
        pytest.approx((count, returns[:count].mean(), 100)) for count in (5, 8)
    ]
    page = Path("b.md").read_text("utf-8")
    assert "8 episodes, the score on the first 5" in page
    assert "| shortfall | 8 | 100.0 ± 0.0 |" in page


def test_a_ranking_agent_has_random_priorities_beside_it_and_banks_its_unpaid_debt(monkeypatch):
    banks, seeds = "DynClear/Banks-v0", range(1_000_000, 1_000_003)
    pytest.importorskip("dynclear_agents.agent")
    monkeypatch.setattr(suite, "leaderboard_policies", lambda *_, rules: ["greedy-rescue"])
    monkeypatch.setattr(suite, "_changes", lambda _: {"a change": {"recovery": 0.6}})
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e6)
    words = ["benchmark", "--suite", "Banks", "--episodes=3", "--out=b.md", "--checkpoint=work"]
    for resumed in (False, True):
        assert main(words) == 0
        assert json.loads(Path("b.json").read_bytes())["timing"]["resumed"] is resumed
    policies = ["greedy-rescue", "random-priorities", "pretrained-rank"]
    assert [row["policy"] for row in rows_of("b.json")] == policies * 2
    shares = compare(banks, policies[:2], 3, seeds[0]).summary()["unpaid_share"] * 100
    assert shares.iloc[1] > shares.iloc[0] > 0
    cells = f"{shares.iloc[1]:.2f} ± [^|]+ \\| [^|]+ \\| {shares.iloc[1] - shares.iloc[0]:.3f} ± "
    page = Path("b.md").read_text("utf-8")
    assert re.search(f"random-priorities \\| {cells}", page)
    assert "of wall time, for what an earlier run had left" in page


def test_the_track_has_rescue_on_50_nodes_and_with_a_lower_recovery():
    changes = suite._changes(gym.make("DynClear/Rescue-v0").unwrapped).values()
    assert {"n_nodes": 50} in changes
    assert {"recovery": 0.5} in changes


def readme_cells():
    """(id, heading, figure) for each figure in the README's tables whose rows are ids."""
    headings = []
    for line in (PUBLISHED.parents[1] / "README.md").read_text("utf-8").splitlines():
        cells = [cell.strip(" `*") for cell in line.split("|")[1:-1]]
        env_id = cells and f"DynClear/{cells[0].removeprefix('DynClear/')}"
        if env_id in GENERATED_IDS:
            figures = (re.fullmatch(r"(-?[\d,.]+%?)( ± .*)?", cell) for cell in cells)
            pairs = zip(headings, figures, strict=True)
            yield from ((env_id, heading.lower(), found[1]) for heading, found in pairs if found)
        elif cells and "---" not in cells[0]:
            headings = cells


def test_the_readme_repeats_the_leaderboard():
    """A column shows the policy that its heading names first: a return, ratio, score or share."""
    cells, published = list(readme_cells()), rows_of(PUBLISHED)
    assert len(cells) > 20
    for env_id, heading, figure in cells:
        rows = [row for row in published if (row["env_id"], row["env_kwargs"]) == (env_id, {})]
        names = {row["policy"].replace("-", " "): row for row in rows}
        names |= {"no help": names["no intervention"], "lp": names["myopic lp"]}
        names["rival"] = names.get("greedy rescue") or names["planner"]
        names["agent"] = next(row for row in rows if row["algorithm"])
        spelt = "|".join(sorted(names, key=len, reverse=True)).replace(" ", "[ -]?")
        named = re.search(spelt, heading)
        assert named, f"the README's column {heading!r} names no policy of {env_id}"
        row = next(v for k, v in names.items() if re.fullmatch(k.replace(" ", "[ -]?"), named[0]))
        style = f"z,.{len(figure.partition('.')[2].rstrip('%'))}{'%' if '%' in figure else 'f'}"
        shown = [key for key in ("return", "ratio", "score", "unpaid_share") if key in row]
        assert figure in [format(row[key], style) for key in shown], (env_id, heading)


@pytest.mark.parametrize("env_id", BOARDS)
def test_the_published_baselines_are_todays(env_id):
    """If this fails, a baseline or an environment has changed: run `dynclear benchmark --suite`."""
    rows = {
        row["policy"]: row
        for row in rows_of(PUBLISHED)
        if (row["env_id"], row["env_kwargs"], row["algorithm"]) == (env_id, {}, None)
    }
    rules = gym.make(env_id).unwrapped.rules
    listed = leaderboard_policies(rules.unit is not None, rules.n_nodes, rules)
    assert {*rows, "random-priorities"} == {*listed, "random-priorities"}
    assert all(row["bound_share"] <= 1 for row in rows.values())
    # A tie that another processor breaks the other way would change a rounded episode.
    exact = rules.unit is None and rules.n_nodes <= 50
    slow = "planner", "best-rescue"  # the first is pinned in test_score_ends.py
    names = [name for name in rows if name not in slow] if exact else ["random", "uniform"]
    found = compare(env_id, names, 1, suite.FIRST_SEED, reference=False).summary()["return"]
    published = {name: rows[name]["first_returns"][0][0] for name in names}
    assert found.to_dict() == pytest.approx(published, rel=1e-3)
