"""`dynclear speed`: the product's speed beside fair baselines."""

import argparse
from collections.abc import Callable
from functools import partial

from dynclear_bench.commands import options

_PARTS = (
    "step",
    "vector",
    "varied",
    "lp",
    "standard-gini",
    "spatial-gini",
    "greedy",
    "cautious",
    "sparse",
    "settings",
    "rules",
    "threads",
    "priority",
    "senior",
    "scaling",
    "costs",
    "training",
    "start",
    "compile",
    "planners",
    "stress",
)


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    summary = "measure speed and memory beside plain NumPy, SciPy, HiGHS and cvxpy"
    parser = subparsers.add_parser(
        "speed", help=summary, description=f"{summary.capitalize()}. Run it on a quiet machine."
    )
    count = options.whole_number()
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS, help="these parts")
    parser.add_argument("--repeats", type=count, default=5, help="turns at most (default: 5)")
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
    parser.add_argument("--banks", metavar="FILE", help="the EBA's table (default: 51 generated)")
    parser.add_argument(
        "--steps", type=count, default=20_480, help="of stock PPO (default: 20,480)"
    )
    options.add_progress(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.show.hardware import describe_hardware
    from dynclear_bench.show.progress import progress_bar
    from dynclear_bench.show.tables import Table
    from dynclear_bench.speed.planners import planner_rows
    from dynclear_bench.speed.races import RACES, race_row
    from dynclear_bench.speed.scaling import scale_row
    from dynclear_bench.speed.settings import setting_row, settings
    from dynclear_bench.speed.starting import start_rows
    from dynclear_bench.speed.stress import stress_rows
    from dynclear_bench.speed.timing import isolated
    from dynclear_bench.speed.training import training_rows
    from dynclear_gym import Trace

    def show(title: str, rows: list[dict[str, str]]) -> None:
        if rows:
            print(f"\n{Table(rows, title).text()}", flush=True)

    def measure(title: str, timings: list[Callable[[], dict[str, str]]]) -> None:
        rows = []
        with progress_bar("timing", len(timings), args.progress and bool(timings)) as advance:
            for timing in timings:
                rows.append(timing())
                advance()
        show(title, rows)

    trace, only, repeats = Trace.load(args.trace) if args.trace else None, args.only, args.repeats
    print(describe_hardware())
    measure("Beside baselines", [partial(race_row, n, repeats) for n in RACES if n in only])
    chosen = [row for part, rows in settings(trace).items() if part in only for row in rows]
    measure("What a setting costs", [partial(setting_row, row, repeats) for row in chosen])
    if "training" in only:
        show("Training", training_rows(args.steps, repeats))
    if "start" in only or "compile" in only:
        show("The first step of a new process", start_rows(repeats, "compile" in only))
    if "scaling" in only:
        sizes = [(n, n <= args.max_lp_nodes) for n in args.sizes]
        measure("Sparse-v0 as it grows", [partial(isolated, scale_row, *size) for size in sizes])
    if "planners" in only:
        show("A step of four planners", planner_rows(repeats))
    if "stress" in only:
        show("The static stress test", stress_rows(args.banks, repeats))
