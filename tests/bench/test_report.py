"""The report, read as by somebody who never saw the manual, and the plots that it is made of."""

import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from bench.samples import ODD_NAMES
from dynclear_baselines import GreedyRescue, Scheduled
from dynclear_bench import Results, compare, plots
from dynclear_bench.cli import main
from dynclear_bench.results import PLOTS
from dynclear_bench.show import prose
from dynclear_gym import Stressed, Trace
from dynclear_gym.data import read_banks
from dynclear_gym.scenarios import Banks

TRACE = "DynClear/Trace-v0"
NAMES = ["青松银行", "<b>$x_", "Cob"]
OWES = [[0, 20, 0], [0, 0, 10], [0, 0, 0]]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def pictures(self):
        return [Page(base64.b64decode(link.partition(",")[2]).decode()) for link in self.links]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def chain(policies, **rules):
    """A owes B 20 and B owes C 10. A loses 10 of 100; equity is 4, 3 and 20."""
    banks = Trace([OWES], [[76, 57, 40]], [[100, 50, 50]], NAMES)
    keywords = {"scenario": Stressed(banks, horizon=1, losses=[0.1, 0, 0]), "budget": 6, **rules}
    return compare(TRACE, policies, env_kwargs=keywords, reference=False)


def test_the_opening_worked_by_hand():
    """A has 90 and pays 76 outside, so B gets 14 and has 64 for 67, so C gets 7 of 10."""
    assert prose.opening(chain(["shortfall"], senior_external=True)) == [
        "This test starts from balance sheets that were given as arrays, and assumes that each "
        "bank loses between 0% and 10% of its external assets, and that a bank that fails pays "
        "depositors and other outside creditors first; who owes whom was given.",
        "Without help, 2 of the 3 banks fail, 1 of them by contagion alone, that is, only because "
        "other banks do not pay them.",
        "In that case debts of 9 stay unpaid (4.4% of all debt), of which depositors and other "
        "outside creditors lose 0 and other banks 9; shareholders lose 10, on an equity of 27.",
        "With one fund of 6, the policy shortfall spends 6; then no bank fails, and all debts are "
        "paid.",
    ]


def by_iteration(scenario, key, recovery):
    """An episode without help, with kept cash: its failures, losses and shareholders' money."""
    n = scenario.n_nodes
    debts, outside, kept, failed = np.zeros((n, n)), np.zeros(n), np.zeros(n), np.zeros(n, bool)
    for shock in (shocks := list(scenario.shocks(key))):
        debts, outside = debts + shock.liabilities, outside + shock.external_liabilities
        owed, paid = debts.sum(axis=1) + outside, np.ones(n)
        for _ in range(200):
            cash = kept + shock.assets + paid @ debts
            paid = np.where(cash >= owed, 1, recovery * cash / owed)
        failed |= paid < 1
        kept = np.maximum(cash - owed, 0)
        debts, outside = debts * (1 - paid[:, None]), outside * (1 - paid)
    lost = scenario.history.assets.sum() - sum(shock.assets.sum() for shock in shocks)
    return lost, failed.sum(), outside.sum(), debts.sum(), kept.sum()


def test_the_opening_of_random_episodes_agrees_with_plain_iteration():
    scenario = Banks(5, horizon=3, p_crisis=0.6)
    rules = {"scenario": scenario, "budget": 0, "recovery": 0.8, "keep_cash": True}
    results = compare(TRACE, ["uniform"], 6, env_kwargs=rules, reference=False)
    keys = (int(np.random.default_rng(seed).integers(2**63)) for seed in range(6))
    lost, failed, outside, inside, kept = np.mean([by_iteration(scenario, k, 0.8) for k in keys], 0)
    equity = scenario.history.assets.sum() - scenario.history.external_liabilities.sum()
    text = " ".join(prose.opening(results))
    for words, expected in (
        (r"below \((\S+) in all", lost),
        (r"6 random episodes, (\S+) ± ", failed),
        (r"debts of (\S+) stay unpaid \(\S+ ± ", outside + inside),
        (r"creditors lose (\S+)", outside),
        (r"and other banks (\S+);", inside),
        (r"shareholders lose (\S+),", equity - kept),
    ):
        said = float(re.search(words, text)[1].replace(",", ""))
        assert said == pytest.approx(expected, abs=0.06 if expected < 10 else 0.5)
    assert "after losing 20% of its money" in text
    assert text.endswith("No rescue fund was tested.")
    assert "needs 100 of them, so none is given" in [*prose.assumptions(results.settings)][-1]
    assert not results.plot("unpaid").lines


@pytest.mark.filterwarnings("error")
def test_a_stress_tests_page_stands_alone_after_saving():
    sheets = {"total_assets": [1000, 800, 600], "equity": [30, 20, 65], "interbank_assets": 70}
    pd.DataFrame(sheets, pd.Index(NAMES, name="bank")).to_csv("<i>.csv")
    assert main(["import", "banks", "<i>.csv", "--horizon", "1", "--losses", "0.073"]) == 0
    words = "benchmark Trace --scenario <i>.npz --fund 40 --senior-external --out r.json"
    assert main([*words.split(), "--policy", "uniform", "shortfall", "--no-reference"]) == 0
    page = Page(Results.load("r.json").to_html())
    said = [
        *("Stress test of 3 banks", "the balance sheets in <i>.csv", "loses 7.3% of its external"),
        *("by maximum entropy", "outside creditors first", "no fire sales", "no runs"),
        *("Gives each bank an equal part", "come first (senior_external)", "acts by"),
        *("taken to borrow as much as it lends", "net worth", *NAMES),
    ]
    assert [text for text in said if text not in page.text] == []
    pictures = page.pictures()
    assert set(NAMES) <= {text.strip() for text in pictures[0].texts}
    for part in (page, *pictures):
        assert not re.search("(?i)node|severity|worst", part.text)
        assert not part.tags & {"b", "i", "script", "link"}


def test_the_opening_on_the_eba_banks(shared_data):
    columns = {"equity": "cet1", "interbank_assets": "institutions"}
    static = Stressed(
        read_banks(shared_data / "eba2016_banks.csv", columns=columns), 1, losses=0.05
    )
    keywords = {"scenario": static, "budget": 0, "senior_external": True}
    text = " ".join(prose.opening(compare(TRACE, ["uniform"], 1, 0, keywords, reference=False)))
    for said in ("48 of the 51 banks fail", "debts of 1,368,513", "outside creditors lose 9,407 "):
        assert said in text


def test_the_picture_of_losses():
    ax = chain(["shortfall", "no-intervention"], senior_external=True).plot("losses")
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"<b>\$x_", *NAMES[::2]]
    widths = [[bar.get_width() for bar in bars] for bars in ax.containers]
    np.testing.assert_allclose(widths, [[-6, 0, -3], [0, 0, 0], [3, 6, 0]], atol=1e-9)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), 0, atol=1e-9)  # shortfall saves all
    keywords = {"scenario": Banks(70, horizon=1, losses=0.06), "budget": 0}
    many = compare(TRACE, ["uniform"], env_kwargs=keywords, reference=False)
    assert "the 30 of 70 banks with the largest losses" in many.plot("losses").get_xlabel()


def test_a_policy_is_seen_to_wait_and_strike():
    policies = {"$x_": Scheduled(GreedyRescue(), rounds=[2]), "never": "no-intervention"}
    keywords = {"horizon": 3, "n_nodes": 6, "budget": 2}
    results = compare("DynClear/Netting-v0", policies, 2, env_kwargs=keywords, reference=False)
    panel = plots.spending(results, episode=1).child_axes[0]
    at_hand, spent = (area.get_data().values for area in panel.patches)
    assert at_hand.tolist() == [2, 4, 6]
    assert spent[0] == spent[1] == 0 < spent[2]
    wait = results.summary().loc["$x_", "mean_wait"]
    text = Page(results.to_html()).text
    assert f"a unit of debt waits {wait:.2f} ± " in text
    assert "Money kept and money spent" in text


def test_names_stay_text_in_pages_and_the_report_loads_nothing(odd_results):
    table, report = Page(odd_results._repr_html_()), Page(odd_results.to_html())
    for page in (table, report):
        assert set(ODD_NAMES) <= set(page.texts)
        assert not page.tags & {"b", "script", "link"}
    assert len(report.links) == 7
    assert all(link.startswith("data:image/svg+xml") for link in report.links)


@pytest.mark.parametrize("kind", PLOTS)
def test_names_stay_text_in_plots(kind, odd_results):
    figure, svg = odd_results.plot(kind).figure, io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    assert {*ODD_NAMES, "_a|b [red]?$"} <= {text.strip() for text in Page(svg.getvalue()).texts}
