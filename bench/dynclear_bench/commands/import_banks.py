"""What `dynclear import banks` has that the other readers have not."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from dynclear_bench.commands.options import numbers, whole_number

if TYPE_CHECKING:
    from dynclear_gym import Trace

_RANDOM_LOSSES = ("p_crisis", "p_recovery", "severity", "noise")
_POLICIES = "no-intervention myopic-lp greedy-rescue"


def add_table(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `read_banks`, which `dynclear stress` has too."""
    add = parser.add_argument
    add("data", metavar="FILE", nargs="+", help="balance sheets, one row a bank")
    add(
        "--columns",
        metavar="ITEM=HEADER",
        nargs="+",
        action="extend",
        type=_item,
        help="the file's own headers, as equity=cet1. The items are name, total_assets, equity, "
        "external_assets, external_liabilities, interbank_assets, interbank_liabilities, "
        "total_liabilities; and lender, borrower, amount. An empty header ignores the item",
    )
    add = parser.add_argument_group("who owes whom").add_argument
    add("--exposures", metavar="FILE", help="a list (lender, borrower, amount), or a matrix")
    add("--rows", choices=("borrowers", "lenders"), help="what the rows of a matrix are")
    add(
        "--negative",
        choices=("error", "drop", "reverse", "absolute"),
        help="what a negative exposure is; reverse has the lender owe it (default: error)",
    )
    add(
        "--method",
        choices=("max-entropy", "min-density"),
        help="how to estimate it without --exposures (default: max-entropy)",
    )
    add("--seed", type=whole_number(0), help="of min-density (default: 0)")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `read_banks` and of `Stressed`."""
    add_table(parser)
    add = parser.add_argument_group(
        "the stress test", "Any of these saves Stressed(banks), in place of one round without loss."
    ).add_argument
    add("--stress", action="store_true", help="random crises, with the defaults below")
    add("--horizon", type=whole_number(), help="the rounds over which debts fall due (default: 12)")
    add("--p-crisis", type=float, help="the chance of a crisis after a calm round (default: 0.25)")
    add("--p-recovery", type=float, help="the chance of calm after a crisis round (default: 0.4)")
    add("--severity", type=float, help="the largest share lost in a crisis round (default: 0.2)")
    add("--noise", type=float, help="the standard deviation of a bank's own loss (default: 0.03)")
    add(
        "--losses",
        metavar="SHARE[,SHARE...]",
        type=numbers,
        help="fixed lost shares instead, for all or for each bank; --horizon 1 is the static test",
    )


def _item(text: str) -> tuple[str, str | None]:
    item, equals, header = text.partition("=")
    if not (item and equals):
        raise argparse.ArgumentTypeError(f"write it as equity=cet1, not as {text!r}")
    return item.strip().replace("-", "_"), header or None


def take_stress(keywords: dict[str, Any]) -> dict[str, Any] | None:
    """Leave the keywords of `read_banks`; return those of `Stressed`, if it was asked for."""
    keywords["columns"] = dict(keywords.get("columns", ()))
    names = ("horizon", "losses", *_RANDOM_LOSSES)
    stress = {name: keywords.pop(name) for name in names if name in keywords}
    if "losses" in stress and (unused := [name for name in _RANDOM_LOSSES if stress.get(name)]):
        flag = unused[0].replace("_", "-")
        raise ValueError(f"--losses replaces the random losses; leave out --{flag}")
    return stress if keywords.pop("stress", False) or stress else None


def benchmark_flags(banks: Trace) -> str:
    """A first comparison: a fund of 1% of all assets, to one digit, with default costs."""
    assets = banks.assets.sum() + banks.liabilities[0].sum()
    fund = float(f"{assets / 100:.0e}")
    return (
        f"--fund {fund:.12g} --recovery 0.8 --keep-cash --policy {_POLICIES} "
        "--fund-sizes --report report.html"
    )
