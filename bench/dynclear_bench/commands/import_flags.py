"""The flags of `dynclear import`. One that is not given is left to the reader's own default."""

import argparse
import json
import re
from contextlib import suppress
from typing import Any

from dynclear_bench.commands import import_banks
from dynclear_bench.commands.options import Subparsers, add_progress, whole_number
from dynclear_gym.shell import command_line

_MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}
_TEXT = r'"(?:[^"\\]|\\.)*"'
_PAIR = f"{_TEXT}: {_TEXT}"


def add_readers(readers: Subparsers) -> None:
    for name, add_flags, summary in (
        ("tlc", _tlc, "New York taxi and for-hire trips, from files or downloaded"),
        ("flows", _flows, "Any table of time, source, target and amount"),
        ("venmo", _venmo, "Venmo transactions, with amounts drawn anew in each episode"),
        ("safegraph", _safegraph, "SafeGraph or Advan monthly patterns, with side tables"),
        ("banks", import_banks.add_flags, "Banks' balance sheets, and a stress test of them"),
    ):
        parser = readers.add_parser(
            name, help=summary, description=f"{summary}.", argument_default=argparse.SUPPRESS
        )
        add_flags(parser)
        _output(parser, rounds=name != "banks", resample=name != "venmo")
        add_reading(parser, times=name != "banks")
        parser.set_defaults(progress=True)


def _tlc(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="FILE", nargs="*", help="trip files: Parquet, CSV or compressed CSV")
    add("--zones", metavar="FILE", help="taxi_zone_lookup.csv (default: beside FILE, or cached)")
    add("--borough", help="one, several, or all (default: Manhattan)", **_MANY)
    add("--time", metavar="COLUMN", help="the pickup time, if it was renamed")
    add("--source", metavar="COLUMN", help="the pickup zone, if it was renamed")
    add("--target", metavar="COLUMN", help="the drop-off zone, if it was renamed")
    _rounds(parser, "1D")
    _floor(parser, "1")
    add = parser.add_argument_group("download").add_argument
    add("--month", metavar="YYYY-MM", help="months to fetch, in place of FILE", **_MANY)
    add("--kind", choices=("yellow", "green", "fhv", "fhvhv"), help="(default: fhv)")
    add("--cache-dir", metavar="FOLDER", help="(default: $DYNCLEAR_CACHE, or the user's cache)")
    add("--base-url", metavar="URL", help="a mirror of TLC's server")


def _flows(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="FILE", nargs="+", help="CSV, TSV, Parquet, a workbook or JSON Lines")
    add_time = parser.add_mutually_exclusive_group().add_argument
    add_time("--time", metavar="COLUMN", help="(default: time)")
    add_time("--no-time", dest="time", action="store_const", help="each file is one round")
    add("--source", metavar="COLUMN", help="who owes (default: source)")
    add("--target", metavar="COLUMN", help="who is owed (default: target)")
    add("--amount", metavar="COLUMN", help="(default: each row counts 1)")
    _rounds(parser, "1D")
    add("--scale", type=float, help="multiplies the amounts, as 0.05 for a share falling due")
    add("--negative", choices=("error", "drop", "reverse", "absolute"), help="(default: error)")
    _floor(parser, "the smallest amount, but at most 1")
    add = parser.add_argument_group("the network").add_argument
    add("--outside", metavar="NAME", help="parties that are not nodes", **_MANY)
    add("--ignore", metavar="NAME", help="parties whose rows are dropped, such as a total", **_MANY)
    add("--nodes", metavar="NAME", help="the nodes (default: all but --outside)", **_MANY)
    add("--busiest", type=whole_number(), help="keep this many nodes, by volume")
    add("--node-table", metavar="FILE", help="node, assets, external_liabilities, cap, attributes")


def _venmo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="FILE", nargs="+", help="BSON, JSON Lines, flattened CSV or weekly counts")
    add("--busiest", type=whole_number(), help="how many senders, and receivers (default: 100)")
    add("--ignore", metavar="NAME", help="accounts whose rows are dropped", **_MANY)
    _rounds(parser, "1W")
    add("--charges", choices=("reverse", "keep", "drop"), help="(default: the target pays)")
    add("--identify", choices=("id", "username"), help="what tells accounts apart (default: id)")
    _floor(parser, "1")


def _safegraph(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="FILE", nargs="+", help="monthly patterns")
    table = {"metavar": "FILE", **_MANY}
    add("--block-groups", required=True, help="location and census figures", **table)
    add("--industries", required=True, help="wages, spending and totals by NAICS code", **table)
    add("--places", help="NAICS codes, unless the patterns have them", **table)
    add("--loans", help="Paycheck Protection Program loans, for the places' caps", **table)
    add("--latitude", type=float, required=True, help="of the centre, in degrees")
    add("--longitude", type=float, required=True, help="of the centre, in degrees")
    add("--nearest", type=whole_number(), help="block groups around the centre (default: 3)")
    _rounds(parser, None)
    add("--household-spending", type=float, help="in a year (default: 63000)")
    _floor(parser, "100")


def _rounds(parser: argparse.ArgumentParser, period: str | None) -> None:
    add = parser.add_argument
    if period:
        add("--period", help=f"a round's length: 15min, 1h, 1D, 1W, 1M, 1Q, 1Y (default: {period})")
    add("--start", metavar="TIME", help="keep rows from this time on, as 2021-01-04")
    add("--end", metavar="TIME", help="keep rows before this time")


def _floor(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--floor", type=float, help=f"the least external liability (default: {default})"
    )


def _output(parser: argparse.ArgumentParser, rounds: bool, resample: bool) -> None:
    add = parser.add_argument_group("what is saved").add_argument
    add("--out", metavar="FILE", help="(default: the first file's name, with .npz)")
    add_progress(parser)
    if not rounds:
        return
    add(
        "--split",
        metavar="AT",
        type=_split_point,
        help="save FILE-train and FILE-test, cut at a share (0.7), round (21) or date (2021-02)",
    )
    add("--window", type=whole_number(), help="an episode is this many rounds, from a random start")
    add("--stride", type=whole_number(), help="windows start at multiples of this (default: 1)")
    if resample:
        add("--resample", choices=("poisson", "gamma"), help="draw amounts anew in each episode")
        add("--resample-unit", type=float, help="the size of one resampled event (default: 1)")


def add_reading(parser: argparse.ArgumentParser, times: bool) -> None:
    """Add the flags of `Reading`."""
    parser.add_argument(
        "--where",
        metavar="COLUMN=VALUE",
        action=_Where,
        help="keep only such rows; repeat it for more columns, or more values of one",
    )
    add = parser.add_argument_group("where a file leaves it open").add_argument
    add("--header", metavar="NAME", action=_Header, nargs="+", help="for a file that has none")
    add("--encoding", help="such as cp1250")
    add("--delimiter", type=lambda text: text.replace("\\t", "\t"), help=r"such as ; or \t")
    add("--sheet", help="of a workbook")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--unreadable", choices=("error", "drop"), help="a row with a bad cell (default: error)")
    if not times:
        return
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is February")
    add("--time-format", help="a pattern such as %%d/%%m/%%Y; or round, unix or spreadsheet")
    add("--timezone", help="for times with an offset, as America/New_York (default: UTC)")


class _Header(argparse.Action):
    """Takes names with blanks between them, or with commas."""

    def __call__(
        self, _: object, args: argparse.Namespace, names: Any, flag: object = None
    ) -> None:
        args.header = names[0].split(",") if len(names) == 1 else names


class _Where(argparse.Action):
    """Gathers the values of each column."""

    def __call__(
        self, _: object, args: argparse.Namespace, text: object, flag: object = None
    ) -> None:
        column, equals, value = str(text).partition("=")
        if not (column and equals):
            raise argparse.ArgumentError(self, f"write it as currency=EUR, not as {text!r}")
        vars(args).setdefault("where", {}).setdefault(column.strip(), []).append(value)


def _split_point(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def in_flags(message: str) -> str:
    """The message, with `keyword="value"` spelled as the flag that it is here."""
    message = message.replace("dayfirst=True", "--dayfirst")
    message = message.replace("dayfirst=False", "--no-dayfirst")
    message = message.replace("time=None", "--no-time")
    message = re.sub(
        rf"\b([a-z_]+)=(\[{_TEXT}(, {_TEXT})*\]|\{{{_PAIR}(, {_PAIR})*\}})", _listed, message
    )
    message = re.sub(
        r"\b(outside|node_table|rows|where)=(?=,|$)", lambda found: as_flag(found[1]), message
    )
    return re.sub(  # but not within a call, such as pandas' table.pivot(...)
        r'\.\w+\([^()]*\)|(?<![\w\'-])([a-z_]+)=(?=")',
        lambda found: f"{as_flag(found[1])} " if found[1] else found[0],
        message,
    )


def _listed(found: re.Match[str]) -> str:
    """`keyword=["a", "b"]` or `keyword={"a": "b"}` as a flag."""
    try:
        values = json.loads(found[2])
    except ValueError:
        return found[0]
    words = map("=".join, values.items()) if isinstance(values, dict) else values
    return command_line([as_flag(found[1]), *words])


def as_flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")
