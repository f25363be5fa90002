"""The outcome of a comparison, as its user holds it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dynclear_bench.show import tables
from dynclear_bench.show.text import as_csv, write_text
from dynclear_bench.stats import results_file
from dynclear_bench.stats.measurements import MEASURES as MEASURES
from dynclear_bench.stats.measurements import Measurements
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".json", ".csv", ".md", ".tex", ".html")
PLOTS = ("ratios", "cumulative_reward", "allocations", "fairness", "unpaid", "defaults")
"""The plots that need nothing but `compare`'s defaults."""
_NOT_OF_RESULTS = ("Sweep", "budget_sweep", "learning_curves")


class Results(Measurements):
    """What `compare` found. It prints as a table, in a terminal and in a notebook.

    It has the tables and the `summary` of `Measurements`, and shows and saves them.
    """

    def plot(self, kind: str = "ratios", ax: Axes | None = None, by: str | None = None) -> Axes:
        """Draw with the function of `dynclear_bench.plots` called `kind`, and return the axes.

        For "scores", `by` names a varied keyword to draw them against.
        """
        from dynclear_bench.show import plots

        kinds = [name for name in plots.__all__ if name not in _NOT_OF_RESULTS]
        if by is not None:
            if kind != "scores":
                raise ValueError(f'by= is for the plot "scores", not for {kind!r:.60}')
            return plots.scores(self, ax, by)
        return getattr(plots, checks.choice("kind", kind, kinds))(self, ax=ax)

    def to_csv(self) -> str:
        """The summary at full precision. A name that a spreadsheet would alter gets a leading '."""
        return as_csv(self.summary().reset_index())

    def to_markdown(self) -> str:
        return tables.of_results(self).markdown()

    def to_latex(self) -> str:
        """A `tabular` with the rules of the booktabs package."""
        return tables.of_results(self).latex()

    def to_html(self) -> str:
        """A self-contained page with the table, the plots and the settings."""
        from dynclear_bench.show.report import page

        return page(self)

    def save(self, path: PathLike) -> None:
        """Write all of the results as .json, for `load`; or export .csv, .md, .tex or .html."""
        suffix = checked_suffix(path)
        exports = {
            ".csv": self.to_csv,
            ".md": self.to_markdown,
            ".tex": self.to_latex,
            ".html": self.to_html,
        }
        text = exports[suffix]() if suffix in exports else results_file.encode(vars(self))
        write_text(path, text)

    def save_nodes(self, path: PathLike) -> None:
        """Write `nodes` as a .csv file. A name that a spreadsheet would alter gets a leading '."""
        checked_suffix(path, (".csv",))
        write_text(path, as_csv(self.nodes))

    @classmethod
    def load(cls, path: PathLike) -> Results:
        """The results that `save` wrote as .json."""
        return cls(**results_file.read(path))

    def __repr__(self) -> str:
        return tables.of_results(self).text()

    def _repr_html_(self) -> str:
        return tables.of_results(self).html()


def checked_suffix(path: PathLike, allowed: Sequence[str] = SUFFIXES) -> str:
    """The suffix of a file that is to be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        choice = "one of " * (len(allowed) > 1) + ", ".join(allowed)
        raise ValueError(f"the name of {path} must end in {choice}")
    return suffix
