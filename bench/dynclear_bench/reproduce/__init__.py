"""The experiments of Papachristou, Banerjee and Kleinberg, on any environment."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import pandas as pd

from dynclear_baselines.parallel import Where
from dynclear_bench.reproduce.experiments import run_experiments
from dynclear_bench.reproduce.figures import figures
from dynclear_bench.reproduce.values import PAPER, beside_paper, estimates
from dynclear_bench.show import tables
from dynclear_bench.show.text import write_text
from dynclear_bench.stats.measurements import Settings
from dynclear_gym.files import PathLike, atomic_path
from dynclear_gym.model import checks

PAPER_ID = "DynClear/CorePeriphery-v0"


def reproduce(
    env_id: str = PAPER_ID,
    out: PathLike = "reproduction",
    *,
    episodes: int = 50,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    budgets: Sequence[float] | None = None,
    paper_data: str | None = None,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
) -> tables.Table:
    """Run the experiments, write their figures, values.md and values.csv, and return the table.

    Args:
        out: the folder to write in.
        env_kwargs: as for `gym.make`. `gini_limit` (0.5 by default) is the limit of the fairness
            runs alone, and a `gini` other than "standard" and "spatial" adds a run.
        budgets: of the sweep. By default 0, 0.2, 0.5, 1, 2 and 5 times the environment's.
        paper_data: whose values to show beside ours: "synthetic", "tlc", "venmo" or "safegraph".
            By default "synthetic" on the paper's own setting, and otherwise none.
    """
    keywords, folder = dict(env_kwargs or {}), Path(out).expanduser()
    checks.choice("paper_data", paper_data, (None, *PAPER))
    if budgets is not None and not len(budgets):
        raise ValueError("budgets must hold at least one budget")
    if paper_data is None and env_id == PAPER_ID and not keywords:
        paper_data = "synthetic"
    nearest = next(part for part in (folder, *folder.absolute().parents) if part.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        reason = f"{nearest}: {error.strerror}"
        raise OSError(f"out must be a folder to write in, but {reason}") from None

    where: Where = {"n_jobs": n_jobs, "backend": backend, "address": address}
    runs = run_experiments(env_id, keywords, episodes, seed, budgets, progress, where)
    values = estimates(runs)
    settings = {"env_id": env_id, "env_kwargs": keywords, "episodes": episodes, "seed": seed}
    table = beside_paper(values, paper_data, tables.title(cast(Settings, settings)))
    write_text(folder / "values.md", table.markdown())
    frame = pd.DataFrame(values.values(), index=pd.Index(list(values), name="quantity"))
    with atomic_path(folder / "values.csv") as path:
        frame.assign(paper=[row.get("paper") for row in table.rows]).to_csv(path)
    for name, figure in figures(runs):
        with atomic_path(folder / f"{name}.png") as path:
            figure.savefig(path, dpi=130)
    return table
