"""`dynclear speed`: the product's speed beside fair baselines."""

from __future__ import annotations

import argparse
from functools import partial

from dynclear_bench.commands import options

_RACES = ("step", "vector", "lp", "standard-gini", "spatial-gini", "greedy", "sparse")
_PARTS = (*_RACES, "settings", "scaling", "costs", "training", "start", "compile")


def add_parser(
    subparsers: argparse._SubParsersAction[argparse.ArgumentParser],
) -> argparse.ArgumentParser:
    """Add the subcommand."""
    summary = "measure speed and memory beside plain NumPy, SciPy, HiGHS and cvxpy"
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
    parser.add_argument(
        "--trace", metavar="FILE", help="saved data to resample (default: generated rides)"
    )
    parser.add_argument(
        "--steps", type=count, default=100_000, help="of stock PPO (default: 100,000)"
    )
    options.add_progress(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    """Measure and print the chosen parts."""
    from dynclear_bench.show.hardware import describe_hardware
    from dynclear_bench.show.progress import progress_bar
    from dynclear_bench.show.tables import Table, duration
    from dynclear_bench.speed.races import RACES, race_row
    from dynclear_bench.speed.scaling import (
        compiling_seconds,
        costs_row,
        first_step_seconds,
        scale_row,
    )
    from dynclear_bench.speed.settings import setting_row, settings
    from dynclear_bench.speed.timing import isolated
    from dynclear_bench.speed.training import training_time
    from dynclear_gym import Trace

    trace = Trace.load(args.trace) if args.trace else None
    print(describe_hardware())
    tables = {
        "Beside baselines": [partial(race_row, n, args.repeats) for n in RACES if n in args.only]
    }
    if "settings" in args.only:
        rows = [partial(setting_row, setting, args.repeats) for setting in settings(trace)]
        tables["What a setting costs"] = rows
    if "scaling" in args.only:
        rows = [partial(isolated, scale_row, n, n <= args.max_lp_nodes) for n in args.sizes]
        tables["Sparse-v0 as it grows"] = rows
    if "costs" in args.only:
        rows = [partial(isolated, costs_row, max(args.sizes), rate) for rate in (1.0, 0.7)]
        tables["Sparse-v0 without and with default costs"] = rows
    for title, timings in tables.items():
        results = []
        with progress_bar("timing", len(timings), args.progress and bool(timings)) as advance:
            for timing in timings:
                results.append(timing())
                advance()
        if results:
            print(f"\n{Table(results, title).text()}", flush=True)
    if "training" in args.only:
        print(f"\n{training_time(args.steps)}")
    if "start" in args.only:
        print(f"\nFirst step of a new process: {duration(first_step_seconds(args.repeats))}")
    for name in ("CorePeriphery", "RescuePriority") if "compile" in args.only else ():
        print(
            f"\nFirst step of {name}-v0 with nothing compiled: {duration(compiling_seconds(name))}"
        )
