import json
import re
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest

from bench.samples import acting, by_hand
from dynclear_baselines import BestRescue, Planner, Shortfall, Uniform, leaderboard_policies
from dynclear_bench import compare
from dynclear_bench.cli import main
from dynclear_bench.leaderboard import suite
from dynclear_bench.leaderboard.page import write_figures
from dynclear_bench.play.tasks import SeedBatch
from dynclear_gym import GENERATED_IDS

PUBLISHED = Path(__file__).parents[2] / "docs" / "leaderboard.json"
RELEASED = Path(__file__).parents[1] / "formats" / "leaderboard-v2.json"
BOARDS = [one for one in GENERATED_IDS if "Priority" not in one]


def rows_of(path):
    return json.loads(Path(path).read_bytes())["rows"]


def test_a_part_of_the_suite(capsys):
    words = "benchmark --suite RescueDiscrete --policy uniform shortfall --episodes 1 --out b.md"
    assert main(words.split()) == 0
    expected = by_hand("DynClear/RescueDiscrete-v0", acting(Uniform()), [1_000_000])
    row = rows_of("b.json")[0]
    assert row["first_returns"] == [pytest.approx(expected)]
    assert row["bound_share"] < row["ratio"] < 1
    assert f" | {expected.mean():,.1f} |" in Path("b.md").read_text("utf-8")
    assert re.search(r"RescueDiscrete-v0 +1 ", capsys.readouterr().out)
    assert pd.read_csv("b.csv")["return"][0] == pytest.approx(expected.mean())
    released, today = (json.loads(file.read_bytes()) for file in (RELEASED, Path("b.json")))
    assert released["version"] == today["version"] and released.keys() <= today.keys()
    assert released["rows"][0].keys() <= row.keys()


def test_the_suite_plays_the_shipped_agents_also_where_things_have_changed(monkeypatch):
    crisis, batches, run = "DynClear/Crisis-v0", [], SeedBatch.run
    agent = pytest.importorskip("dynclear_agents").pretrained(crisis)
    monkeypatch.setattr(suite, "GENERATED_IDS", [crisis, "DynClear/CrisisPriority-v0"])
    monkeypatch.setattr(suite, "leaderboard_policies", lambda *_, rules: ("random", "myopic-lp"))
    monkeypatch.setattr(Planner, "request", Shortfall.request)
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e5)
    monkeypatch.setattr(SeedBatch, "run", lambda batch: batches.append(batch) or run(batch))
    assert main(["benchmark", "--suite", "--episodes", "1", "--out", "b.md"]) == 0
    rows = [row for row in rows_of("b.json") if row["algorithm"] == agent.training["algorithm"]]
    changes = {"budget": 50}, {"budget": 200}, {"n_nodes": 100}, {"network_seed": 1}
    assert [row["env_kwargs"] for row in rows] == [{}, *changes]
    for row in rows:
        expected = by_hand(crisis, acting(agent), [1_000_000], **row["env_kwargs"])
        assert row["first_returns"][0] == pytest.approx(expected)
    # Random, the rival and the agent in five settings; the LP, the bound and the untrained in one.
    assert len(batches) == 3 * 5 + 3
    page = Path("b.md").read_text("utf-8")
    assert f"| pretrained | {rows[0]['score']:.1f} |" in page
    assert f"| Crisis-v0 | apg | 1 | {rows[1]['score']:.1f} |" in page
    before = pytest.importorskip("dynclear_agents.training.loop").untrained(agent)
    score = compare(crisis, before, 1, 1_000_000, score=True).summary()["score"].item()
    figures = f"{score:.1f} | {rows[0]['score']:.1f}"
    assert f"| apg | uses the model, starts from shortfall | {figures} |" in page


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
    assert "| shortfall | 8 | 100.0 ± 0.0 (5) |" in page


def test_on_netting_only_the_slow_baseline_has_fewer_episodes(monkeypatch):
    monkeypatch.setattr(BestRescue, "request", Shortfall.request)
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e5)
    words = "benchmark --suite Netting --policy best-rescue scheduled-rescue --episodes 20"
    assert main([*words.split(), "--out", "b.md"]) == 0
    slow, rival = rows_of("b.json")
    assert (slow["score_episodes"], rival["score_episodes"], rival["score"]) == (5, 20, 100)
    page = Path("b.md").read_text("utf-8")
    assert "| Netting-v0 | 20 |  | 100.0 ± 0.0 scheduled-rescue |" in page
    assert re.search(rf"best-rescue \| 5 \| {slow['score']:.1f} ± [\d.]+ \|", page)
    assert "one fund" not in page


def test_banks_shows_its_unpaid_debt_and_a_resumed_run_says_so(monkeypatch):
    banks, seeds = "DynClear/Banks-v0", range(1_000_000, 1_000_003)
    pytest.importorskip("dynclear_agents.agent")
    policies = ["greedy-rescue", "random-priorities", "pretrained-rank"]
    monkeypatch.setattr(suite, "leaderboard_policies", lambda *_, rules: policies[:2])
    monkeypatch.setattr(suite, "_changes", lambda _: {"a change": {"recovery": 0.6}})
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e6)
    words = ["benchmark", "--suite", "Banks", "--episodes=3", "--out=b.md", "--checkpoint=work"]
    for resumed in (False, True):
        assert main(words) == 0
        assert json.loads(Path("b.json").read_bytes())["timing"]["resumed"] is resumed
    assert [row["policy"] for row in rows_of("b.json")] == [*policies, policies[-1]]
    shares = compare(banks, policies[:2], 3, seeds[0]).summary()["unpaid_share"] * 100
    assert shares.iloc[1] > shares.iloc[0] > 0
    cells = f"{shares.iloc[1]:.2f} ± [^|]+ \\| [^|]+ \\| {shares.iloc[1] - shares.iloc[0]:.3f} ± "
    page = Path("b.md").read_text("utf-8")
    assert re.search(f"random-priorities \\| {cells}", page)
    assert "of wall time, for what an earlier run had left" in page


def test_opaques_table_shows_what_seeing_the_network_would_earn(monkeypatch):
    monkeypatch.setattr("dynclear_baselines.episode_bound", lambda _: 1e5)
    words = "benchmark --suite Opaque --policy cautious-rescue --episodes 3 --out b.md"
    assert main(words.split()) == 0
    seeing = compare("DynClear/Rescue-v0", "greedy-rescue", 3, suite.FIRST_SEED).summary()["return"]
    row = rows_of("b.json")[-1]
    assert (row["return"], row["observes"]) == (pytest.approx(seeing.item()), "what no policy may")
    assert f"no policy may see, scores {row['score']:.1f} ± " in Path("b.md").read_text("utf-8")


def test_the_published_page_and_table_are_those_of_the_published_figures():
    write_figures(json.loads(PUBLISHED.read_bytes()), Path("leaderboard.md"))
    for name in ("leaderboard.md", "leaderboard.csv"):
        assert Path(name).read_text("utf-8") == PUBLISHED.with_name(name).read_text("utf-8")


def published_cell(env_id, heading):
    """The score of the policy that a column's heading names, as the README shows it."""
    rows = [row for row in rows_of(PUBLISHED) if (row["env_id"], row["env_kwargs"]) == (env_id, {})]
    named = {re.sub(r"\W", "", row["policy"]): row for row in rows}
    named["agent"] = next(row for row in rows if row["algorithm"])
    row = named.get(re.sub(r"\W", "", heading.lower()))
    if row is None:
        return None
    half, count = row["score_high"] - row["score"], row["score_episodes"]
    return f"{row['score']:z.0f} ± {half:.0f}" + f" ({count} episodes)" * (count < 20)


def test_the_readme_repeats_the_leaderboard():
    """If this fails, it prints the rows that the README's table of ids should have."""
    found, right, headings = [], [], []
    for line in (PUBLISHED.parents[1] / "README.md").read_text("utf-8").splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if cells and (env_id := f"DynClear/{cells[0].strip('`')}") in GENERATED_IDS:
            figures = [published_cell(env_id, heading) for heading in headings]
            assert any(figures), "no column is headed by a policy's name, or by 'agent'"
            mixed = (figure or cell for figure, cell in zip(figures, cells, strict=True))
            found.append(line)
            right.append(f"| {' | '.join(mixed)} |")
        elif cells and "---" not in cells[0]:
            headings = cells
    assert len(found) == sum("Discrete" not in one for one in BOARDS)
    assert found == right, "\n".join(["the rows should be:", *right])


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
    assert set(rows) == set(listed)
    assert all(row["bound_share"] <= 1 for row in rows.values())
    # A tie that another processor breaks the other way would change a rounded episode.
    exact = rules.unit is None and rules.n_nodes <= 50
    slow = (
        "planner",
        "best-rescue",
        "scheduled-best-rescue",
    )  # the first is pinned in test_score_ends.py
    names = [name for name in rows if name not in slow] if exact else ["random", "uniform"]
    found = compare(env_id, names, 1, suite.FIRST_SEED, reference=False).summary()["return"]
    published = {name: rows[name]["first_returns"][0][0] for name in names}
    assert found.to_dict() == pytest.approx(published, rel=1e-3)
