"""The outcome of the learning benchmark, as its user holds it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from dynclear_bench.learning import runs_file
from dynclear_bench.learning.measured import MeasuredRuns
from dynclear_bench.learning.protocol import TEST_SEED, short_name
from dynclear_bench.results import SUFFIXES, checked_suffix
from dynclear_bench.show.tables import Table, interval
from dynclear_bench.show.text import as_csv, for_latex, listing, write_text
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOTS = ("curves", "profile")


class LearningResults(MeasuredRuns):
    """What `compare_learners` found. It prints as a table, in a terminal and in a notebook.

    It has the `scores` and the `summary` of `MeasuredRuns`, and shows and saves them.
    """

    def beside(self, other: MeasuredRuns) -> LearningResults:
        """These runs, and below them the other's on the same ids, as in `beside(load_learners())`.

        A name that both have gets " (other runs)" there.
        """
        episodes, theirs = self.protocol.episodes, other.protocol
        if theirs.observation != self.protocol.observation or theirs.episodes < episodes:
            raise ValueError(
                f'the other runs were tested with observation="{theirs.observation}" on '
                f"{theirs.episodes:,} episodes; test yours with that, and on no more episodes"
            )
        added = []
        for run in (run for run in other.runs if run.env_id in self.ends):
            own, shown = self.ends[run.env_id], other.ends[run.env_id].first(episodes)
            if not np.allclose(own.random, shown.random):
                raise ValueError(f"the other runs were tested on other episodes of {run.env_id}")
            name = run.method
            while name in self.methods:
                name += " (other runs)"
            added.append(run._replace(method=name, returns=run.returns[:, :episodes]))
        return LearningResults(self.protocol, self.ends, [*self.runs, *added], self.reused)

    def plot(self, kind: str = "curves", figure: Figure | None = None) -> Figure:
        """Draw "curves" or "profile" on `figure`, or on a new one of pyplot, and return it."""
        from dynclear_bench.learning import plots

        draw = getattr(plots, checks.choice("kind", kind, PLOTS))
        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        figure.set_layout_engine("constrained")
        draw(self, figure)
        return figure

    def save(self, path: PathLike) -> None:
        """Write all runs as .json, for `load_learners`; or export .tex, .csv, .md or .html.

        The LaTeX is a `tabular` with the rules of the booktabs package. The page has both pictures.
        """
        exports = {
            ".json": lambda: runs_file.encode(self.protocol, dict(self.ends), list(self.runs)),
            ".csv": self._csv,
            ".md": lambda: self._table().markdown(),
            ".tex": self._latex,
            ".html": self._page,
        }
        write_text(path, exports[checked_suffix(path, SUFFIXES)]())

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        summary = self.summary(intervals=True, baselines=True)
        headings = {name: name for name in map(short_name, self.ends)} | {"iqm": "IQM"}
        rows = [
            {"method": method} | {text: interval(row, name, 1) for name, text in headings.items()}
            for method, row in summary.iterrows()
        ]
        rivals = listing(list(dict.fromkeys(ends.rival_name for ends in self.ends.values())))
        notes = [
            f"Random amounts score 0, and the rival scores 100. Here it is {rivals}.",
            "±: 95% interval over training seeds and test episodes; with one seed, over episodes.",
            "IQM: the mean of the middle half of the scores of all runs.",
            *self._how_trained(),
        ]
        title = f"Scores on {self.protocol.episodes:,} test episodes from seed {TEST_SEED}"
        return Table(rows, title, notes, self.changes)

    def _how_trained(self) -> list[str]:
        """A sentence for each group of methods with the same seeds and steps."""
        groups: dict[str, list[str]] = {}
        for method in self.methods:
            runs = [self.runs_of(method, env_id) for env_id in self.ends]
            seeds = _span([len(some) for some in runs])
            steps = _span([run.steps[-1] for some in runs for run in some])
            text = f"{seeds} seed{'s' * (seeds != '1')} of {steps} steps"
            text += ", and it uses the model" * any(run.uses_model for some in runs for run in some)
            groups.setdefault(text, []).append(method)
        return [f"{listing(methods)}: {text}." for text, methods in groups.items()]

    def _csv(self) -> str:
        table = self.summary(intervals=True, baselines=True).reset_index()
        return as_csv(table.assign(protocol=self.changes or "standard"))

    def _latex(self) -> str:
        *above, lp, rival, rule, end = self._table().latex().splitlines()
        note = rf"\multicolumn{{{len(self.ends) + 2}}}{{l}}{{\footnotesize %s}} \\"
        notes = [note % for_latex(self.changes)] if self.changes else []
        return "\n".join([*above, r"\midrule", lp, rival, rule, *notes, end]) + "\n"

    def _page(self) -> str:
        from dynclear_bench.show.page import document, picture, section

        def draw(kind: str, ax: Axes) -> None:
            figure = cast("Figure", ax.figure)
            ax.remove()
            self.plot(kind, figure)

        sections = [
            section("Scores", self._table().html()),
            picture("Learning curves", partial(draw, "curves"), 6),
            picture("Performance profile", partial(draw, "profile"), 5),
        ]
        return document("The DynClear learning benchmark", [], sections)


def _span(counts: list[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
