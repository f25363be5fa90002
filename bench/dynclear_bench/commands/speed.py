"""`dynclear speed`: the product's speed beside fair baselines."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from dynclear_bench.commands import options

_PARTS = ("step", "vector", "lp", "standard-gini", "spatial-gini", "sparse", "scaling", "start")


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Add the subcommand."""
    summary = "measure speed and memory beside plain NumPy, SciPy and cvxpy"
    parser: argparse.ArgumentParser = subparsers.add_parser(
        "speed", help=summary, description=f"{summary.capitalize()}. Run it on a quiet machine."
    )
    count = options.whole_number()
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS, help="these parts")
    parser.add_argument("--repeats", type=count, default=5, help="of each timing (default: 5)")
    parser.add_argument(
        "--sizes",
        metavar="N",
        nargs="+",
        type=count,
        default=[50, 500, 5_000, 50_000, 100_000],
        help="numbers of nodes for scaling (default: 50 to 100,000)",
    )
    parser.add_argument(
        "--max-lp-nodes",
        metavar="N",
        type=options.whole_number(0),
        default=5_000,
        help="time MyopicLP up to this size (default: %(default)s)",
    )
    options.add_progress(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    """Measure and print the chosen parts."""
    from dynclear_bench.show.hardware import describe_hardware
    from dynclear_bench.show.progress import progress_bar
    from dynclear_bench.show.tables import Table, duration
    from dynclear_bench.speed.races import RACES, race_row
    from dynclear_bench.speed.scaling import first_step_seconds, scale_row
    from dynclear_bench.speed.timing import isolated

    print(describe_hardware())
    races = [partial(race_row, name, args.repeats) for name in RACES if name in args.only]
    sizes = [
        partial(isolated, scale_row, n_nodes, n_nodes <= args.max_lp_nodes)
        for n_nodes in args.sizes
        if "scaling" in args.only
    ]
    for title, timings in (("Beside baselines", races), ("Sparse-v0 as it grows", sizes)):
        rows = []
        with progress_bar("timing", len(timings), args.progress and bool(timings)) as advance:
            for timing in timings:
                rows.append(timing())
                advance()
        if rows:
            print(f"\n{Table(rows, title).text()}", flush=True)
    if "start" in args.only:
        print(f"\nFirst step of a new process: {duration(first_step_seconds(args.repeats))}")
