"""`dynclear reproduce`: the paper's experiments, as figures and a table."""

import argparse

from dynclear_bench.commands import options
from dynclear_bench.show.text import one_line


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "reproduce",
        help="rerun the paper's experiments",
        description="Rerun the paper's experiments on its core-periphery setting, on an imported "
        "Trace (--scenario FILE --budget B) or on another ENV_ID. --gini-limit (0.5 by default) "
        "is the limit of the fairness runs alone; --gini property adds a run.",
    )
    options.add_environment(parser, required=False)
    parser.add_argument(
        "--out", metavar="FOLDER", default="reproduction", help="to write in (default: %(default)s)"
    )
    parser.add_argument(
        "--budgets",
        metavar="BUDGET",
        type=float,
        nargs="+",
        help="of the sweep (default: 0, 0.2, 0.5, 1, 2 and 5 times the budget)",
    )
    parser.add_argument(
        "--paper-data",
        choices=("synthetic", "tlc", "venmo", "safegraph"),
        help="show the paper's values for this data set beside ours",
    )
    options.add_episodes(parser, 50)
    options.add_seed(parser)
    options.add_progress(parser)
    options.add_parallel(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.reproduce import PAPER_ID, reproduce

    env_id = args.env_id or ("DynClear/Trace-v0" if args.scenario else PAPER_ID)
    flags = options.keywords_of(args, "episodes", "seed", "budgets", "paper_data", "progress")
    where = options.parallel_kwargs(args)
    table = reproduce(env_id, args.out, env_kwargs=options.env_kwargs(args), **flags, **where)
    print(f"{table.text()}\n\nThe figures and the table are in {one_line(args.out)}")
