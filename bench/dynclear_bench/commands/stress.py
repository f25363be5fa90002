"""`dynclear stress`: who fails under given losses, who bears them, and what would prevent it."""

import argparse
import re
import sys
import warnings

from dynclear_bench.commands import import_banks, options
from dynclear_bench.commands.import_flags import add_reading, as_flag, in_flags
from dynclear_bench.show.text import one_line
from dynclear_gym.files import require_other_than, require_writable

_KEYWORDS = (
    r"(?<![\w'-])(loss_amounts|loss_share|price_impact|min_\w*capital|rwa(?= is| needs))(?![\w'])"
)


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    """Add the subcommand. A flag that is not given is left to the default of `stress_test`."""
    summary = "test banks' balance sheets against given losses, and write a report"
    parser = subparsers.add_parser(
        "stress",
        help=summary,
        description=f"{summary.capitalize()}.",
        argument_default=argparse.SUPPRESS,
    )
    columns = {"metavar": "COLUMN", "nargs": "+", "action": "extend"}
    add = parser.add_argument_group("the losses and the rules").add_argument
    add("--loss-amounts", help="money to add up; quote a pattern, as 'loss_*'", **columns)
    add("--loss-share", type=float, help="instead, a share of the external assets, as 0.05")
    add("--scale", type=float, help="multiplies the losses (default: 1)")
    add("--recovery", type=options.numbers, help="the share that a failed bank pays out, or two")
    add("--senior-external", action="store_true", help="outside creditors are paid first")
    least = {"metavar": "SHARE[,SHARE...]|COLUMN", "type": _minimum}
    add("--min-capital", help="the least equity over assets (default: 0.03)", **least)
    add("--rwa", help="the risk-weighted assets, for a second minimum", **columns)
    add("--min-weighted-capital", help="the least equity over those (default: 0.045)", **least)
    add("--holdings", help="for fire sales: money in the asset that banks sell", **columns)
    add("--price-impact", type=float, help="the share by which its price falls if all is sold")
    add("--networks", type=options.whole_number(), help="test so many sparse networks too")
    add = parser.add_argument_group("the results").add_argument
    add("--report", metavar="FILE.html", help="a page to forward")
    add("--out", metavar="FILE.csv", help="the table of banks")
    add("--unit", help="of the amounts, as 'EUR m'; it converts nothing")
    add("--fund", type=float, help="hand out at most this, where it leaves least debt unpaid")
    add(
        "--impacts", action="store_true", help="rank the banks by what their failure does to others"
    )
    add("--breaking-points", action="store_true", help="find them, however long it takes")
    import_banks.add_table(parser)
    add_reading(parser, times=False)
    options.add_progress(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench import stress_test
    from dynclear_bench.results import checked_suffix
    from dynclear_gym.data import DataWarning
    from dynclear_gym.data.tables.formats import find_tables
    from dynclear_gym.model import checks

    keywords = {key: value for key, value in vars(args).items() if key not in ("run", "traceback")}
    keywords["columns"] = dict(keywords.get("columns", ()))
    wants = {name: keywords.pop(name, None) for name in ("breaking_points", "impacts", "fund")}
    if wants["fund"] is not None:
        checks.amount("--fund", wants["fund"])
    paths, read = [], [*args.data, *filter(None, [keywords.get("exposures")])]
    for flag, suffix in (("out", ".csv"), ("report", ".html")):
        if (path := keywords.pop(flag, None)) is not None:
            checked_suffix(path, (suffix,))
            require_other_than(path, (file for one in read for file in find_tables(one, "data")))
            require_writable(path)
            paths.append(path)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda text, *_, **__: print(
            f"dynclear: warning: {one_line(_in_flags(text))}", file=sys.stderr
        )
        try:
            test = stress_test(**keywords)
            if wants["fund"] is not None:
                test = test.with_fund(wants["fund"])
            if wants["impacts"]:
                test.impacts()
            if wants["breaking_points"]:
                test.breaking_points()
        except ValueError as error:
            raise ValueError(_in_flags(error)) from error
    print(test, end="\n\n" if paths else "\n", flush=True)
    for path in paths:
        test.save(path)
        print(f"Saved {path}.")


def _minimum(text: str) -> float | list[float] | str:
    return options.numbers(text) if re.match(r"[-+.\d[]", text) else text


def _in_flags(message: object) -> str:
    return re.sub(_KEYWORDS, lambda found: as_flag(found[1]), in_flags(str(message)))
