"""The static stress test, beside the parts that it cannot do without."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.timing import Work, race

_ALL_RULES = "--recovery 0.8 --senior-external --holdings sovereign_bonds --price-impact 0.1"


def made_up_banks(n_banks: int) -> pd.DataFrame:
    """Banks with the columns of the EBA's table, and about its proportions."""
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(12, 1, (n_banks, 1))
    amounts = sizes * rng.uniform([1, 0.03, 0.02, 0, 0], [1, 0.08, 0.14, 0.03, 0.15], (n_banks, 5))
    columns = ["total_assets", "cet1", "institutions", "loss_adverse_1", "sovereign_bonds"]
    return pd.DataFrame(amounts.round(1), columns=columns).rename(index="Bank {}".format)


def stress_rows(file: str | None, repeats: int) -> list[dict[str, str]]:
    """The command beside reading its file, and with a fund and impacts beside itself without."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(file or Path(folder, "banks.csv")).absolute()
        if file is None:
            made_up_banks(51).to_csv(path)

        def command(*words: str) -> Work:
            line = [sys.executable, "-m", "dynclear_bench", *words]
            run = partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)
            run()  # fills the kernels' cache
            return Work(run, 1, f"dynclear {words[0]}")

        plain = "stress", str(path), "--loss-amounts", "loss_adverse_*", "--report", "report.html"
        pairs = [(command(*plain), command("import", "banks", str(path)))]
        for name, flags in (("no rules", ""), ("all rules", _ALL_RULES)):
            tested = *plain, "--scale", "2", *flags.split()
            asked = command(*tested, "--fund", "10000", "--impacts")
            pairs.append((asked._replace(name=f"--fund and --impacts, {name}"), command(*tested)))
        times = [race(*pair, repeats) for pair in pairs]
    return [
        {
            "work": work.name,
            "time": duration(own),
            "baseline": peer.name,
            "ratio": f"{own / base:.2f}",
        }
        for (work, peer), (own, base) in zip(pairs, times, strict=True)
    ]
