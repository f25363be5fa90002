"""The figures of a set of runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dynclear_baselines import Estimate
from dynclear_bench.learning.aggregate import Strata, interquartile_score
from dynclear_bench.learning.ends import ScoreEnds
from dynclear_bench.learning.protocol import LearningProtocol, short_name
from dynclear_bench.learning.runs_file import LearningRun
from dynclear_bench.stats.runs import score_over_runs
from dynclear_gym.compiled import Floats, Integers

BASELINES = {"myopic LP": "myopic_lp", "rival": "rival"}
"""The rows below the methods, and their fields in `ScoreEnds`."""

_MISSING = Estimate(np.nan, np.nan, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredRuns:
    """Tested runs, and their statistics.

    Attributes:
        protocol: the `steps`, the test `episodes` and the `observation`.
        ends: for each id, the returns of the baselines on each test episode.
        runs: each has its `method`, `env_id` and `seed`, the `steps` after which it was tested, and
            the (tests, episodes) `returns`.
        reused: the method, id and seed of each run that `compare_learners` found stored.
    """

    protocol: LearningProtocol
    ends: Mapping[str, ScoreEnds]
    runs: Sequence[LearningRun]
    reused: Sequence[tuple[str, str, int]] = ()

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(run.method for run in self.runs))

    @property
    def changes(self) -> str:
        """A sentence on how the protocol differs from the benchmark's, or nothing."""
        return self.protocol.changes(self.ends)

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each `method`, `env_id`, `seed` and `steps`, with its `return` and `score`."""
        rows = [
            (*run[:3], steps, returns.mean(), float(self.ends[run.env_id].score(returns)))
            for run in self.runs
            for steps, returns in zip(run.steps, run.returns, strict=True)
        ]
        return pd.DataFrame(rows, columns=["method", "env_id", "seed", "steps", "return", "score"])

    def summary(self, intervals: bool = False, baselines: bool = False) -> pd.DataFrame:
        """Each method's last score on each id, as the mean over its seeds, and "iqm".

        That is the mean of the middle half of all its runs' scores; NaN if it lacks an id.

        Args:
            intervals: add NAME_low and NAME_high, the 95% interval over seeds and episodes.
            baselines: add rows for the paper's LP and the rival.
        """
        rows = {}
        for method in [*self.methods, *(BASELINES if baselines else ())]:
            figures = {
                short_name(env_id): _score(self.last_returns(method, env_id), ends)
                for env_id, ends in self.ends.items()
            }
            strata = self.strata(method)
            figures["iqm"] = interquartile_score(strata) if strata else _MISSING
            rows[method] = {
                name + end: value
                for name, figure in figures.items()
                for end, value in zip(("", "_low", "_high"), figure, strict=True)
                if intervals or not end
            }
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.rename_axis(index="method", columns=self.changes or None)

    def runs_of(self, method: str, env_id: str) -> list[LearningRun]:
        return [run for run in self.runs if run[:2] == (method, env_id)]

    def last_returns(self, method: str, env_id: str) -> Floats:
        """(runs, episodes), the returns of a method's last tests, or of one of the baselines."""
        if method in BASELINES:
            return getattr(self.ends[env_id], BASELINES[method])[None]
        return np.array([run.returns[-1] for run in self.runs_of(method, env_id)])

    def strata(self, method: str) -> Strata:
        """Each id's `last_returns` and ends; nothing unless the method has a score on all."""
        strata = [(self.last_returns(method, env_id), ends) for env_id, ends in self.ends.items()]
        complete = all(len(returns) and ends.spans.sum() > 0 for returns, ends in strata)
        return strata if complete else []

    def curve(self, method: str, env_id: str) -> tuple[Integers, Floats]:
        """Steps, and (3, steps): the mean score there, and the two ends of its interval.

        Where the seeds were tested after different steps, each is taken to be linear in between.
        """
        runs = self.runs_of(method, env_id)
        steps = np.rint(np.mean([np.array(run.steps)[[0, -1]] for run in runs], 0)).astype(int)
        inner = np.array(max((run.steps for run in runs), key=len))
        steps = np.unique(np.r_[steps, inner[1:-1].clip(*steps)])
        tables = [[np.interp(steps, run.steps, one) for one in run.returns.T] for run in runs]
        by_steps = np.array(tables).transpose(2, 0, 1)
        return steps, np.transpose([_score(returns, self.ends[env_id]) for returns in by_steps])


def _score(returns: Floats, ends: ScoreEnds) -> Estimate:
    return score_over_runs(returns - ends.random, ends.spans) if len(returns) else _MISSING
