"""Flags that several subcommands share. A flag is its Python keyword, with dashes."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium as gym

if TYPE_CHECKING:
    from dynclear_baselines.parallel import Where

DEFAULT_ID = "DynClear/CorePeriphery-v0"
POLICY_HELP = (
    "a baseline such as shortfall; pretrained or pretrained-ALGORITHM; the path of a trained "
    "agent; sb3:MODEL.zip or sb3:MODEL.zip,VECNORMALIZE.pkl; or FILE.py:NAME"
)
_NAMED_KEYWORDS = (
    *("scenario", "budget", "recovery", "keep_cash", "keep_budget", "senior_external"),
    *("hidden_network", "reward", "cap", "gini_limit", "gini", "observation"),
)

Subparsers: TypeAlias = "argparse._SubParsersAction[Any]"


def whole_number(low: int = 1) -> Callable[[str], int]:
    """An argparse type for whole numbers from `low` up. It reads 20000, 20_000 and 2e4."""

    def parse(text: str) -> int:
        try:
            value = int(text) if text.isdigit() else float(text)
            if value == int(value) >= low:
                return int(value)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be a whole number of at least {low}, got {text!r}")

    return parse


def numbers(text: str) -> float | list[float]:
    """An argparse type for one number, or for a list such as 600,0,0 or [600, 0, 0]."""
    cells = text.strip().removeprefix("[").removesuffix("]").split(",")
    try:
        if any(re.match(r"0\d", cell) for cell in cells[1:]):  # 1,000 is no list
            raise ValueError
        values = [float(cell) for cell in cells]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number such as 1000 or 0.5, or a list such as 600,0,0; got {text!r}"
        ) from None
    return values[0] if len(values) == 1 and "[" not in text else values


def key_value(text: str) -> tuple[str, Any]:
    """An argparse type for KEY=VALUE. The value is JSON where it can be, and otherwise text."""
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise argparse.ArgumentTypeError(f"must be KEY=VALUE, as in n_nodes=100; got {text!r}")
    key = key.strip().replace("-", "_")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, None if value == "None" else value


def key_values(text: str) -> tuple[str, Sequence[Any]]:
    """An argparse type for KEY=A,B,C, for KEY=START:STOP, or for a JSON list as the value."""
    key, value = key_value(text)
    listed = text.partition("=")[2].strip()
    if isinstance(value, list) and listed.startswith("["):
        return key, value
    if ends := re.fullmatch(r"(\d+):(\d+)", listed):
        return key, range(int(ends[1]), int(ends[2]))
    cells = [cell.strip() for cell in listed.split(",")] if listed else []
    if any(re.fullmatch(r"0\d+|", cell) for cell in cells):  # 1,000 is no list
        raise argparse.ArgumentTypeError(f"must be a list as in budget=5,10,1000; got {text!r}")
    return key, [key_value(f"{key}={cell}")[1] for cell in cells]


def env_id(text: str) -> str:
    """An argparse type for a registered id. "Crisis" is short for "DynClear/Crisis-v0"."""
    if ":" in text or (text in gym.registry and text.startswith("DynClear/")):
        return text
    specs = [spec for spec in gym.registry.values() if spec.namespace == "DynClear"]
    wanted = text.lower().removeprefix("dynclear/")
    for spec in sorted(specs, key=lambda spec: -(spec.version or 0)):
        if wanted in (spec.name.lower(), f"{spec.name.lower()}-v{spec.version}"):
            return spec.id
    known = ", ".join(spec.id for spec in specs)
    raise argparse.ArgumentTypeError(f"unknown environment {text!r}; choose from {known}")


def add_environment(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Add ENV_ID, as `args.env_id`, and the flags that `env_kwargs` collects."""
    parser.add_argument(
        "env_id",
        metavar="ENV_ID",
        type=env_id,
        nargs=None if required else "?",
        help="such as DynClear/Crisis-v0, or Crisis for short",
    )
    group = parser.add_argument_group("environment")
    group.add_argument("--scenario", metavar="FILE", help="a saved scenario, for DynClear/Trace-v0")
    group.add_argument(
        "--budget",
        type=numbers,
        help="new money in every round, or a list as in 600,0,0; see also --fund",
    )
    group.add_argument(
        "--fund",
        type=float,
        help="one sum for the whole episode; short for --budget FUND,0,0,... --keep-budget",
    )
    group.add_argument(
        "--recovery",
        type=numbers,
        metavar="SHARE[,SHARE]",
        help="the share of its cash that a defaulter pays out; or one for assets, one for claims",
    )
    switch = argparse.BooleanOptionalAction
    group.add_argument("--keep-cash", action=switch, help="solvent nodes keep what they have left")
    group.add_argument("--keep-budget", action=switch, help="unspent money joins the next budget")
    group.add_argument(
        "--senior-external",
        action=switch,
        help="a node pays its outside creditors, such as depositors, before other nodes",
    )
    group.add_argument(
        "--hidden-network", action=switch, help="policies see only each node's totals"
    )
    group.add_argument(
        "--reward",
        choices=("payments", "timely", "log"),
        help="the sum of payments; the same, with earlier payments earning more; or their logs",
    )
    group.add_argument("--cap", type=float, help="the most that one node may be given in a round")
    group.add_argument("--gini-limit", type=float, help="a limit on each round's Gini coefficient")
    group.add_argument("--gini", choices=("standard", "spatial", "property"), help="which one")
    group.add_argument("--observation", choices=("nodes", "full", "graph"), help="what agents see")
    group.add_argument(
        "--set",
        metavar="KEY=VALUE",
        type=key_value,
        action="append",
        default=[],
        help="any other keyword of the environment, as in --set n_nodes=100; may be repeated",
    )
    group.add_argument(
        "--vary",
        metavar="KEY=A,B,C",
        type=key_values,
        action="append",
        default=[],
        help="values from which each episode draws one, as in --vary budget=5,10,20 or "
        "--vary network_seed=0:200 (from 0 to 199); may be repeated",
    )


def keywords_of(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """These flags' values, for the keywords of the same names."""
    return {name: getattr(args, name) for name in names}


def env_kwargs(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `gym.make` that the user gave."""
    named = keywords_of(args, *_NAMED_KEYWORDS)
    keywords = {name: value for name, value in named.items() if value is not None}
    if len(vary := dict(args.vary)) < len(args.vary):
        raise ValueError("a keyword is varied twice; list all its values in one --vary")
    keywords |= {"vary": vary} if vary else {}
    for key, value in args.set:
        if key in keywords:
            raise ValueError(f"{key} is given twice; keep one")
        keywords[key] = value
    return keywords if args.fund is None else _with_fund(args, keywords)


def _with_fund(args: argparse.Namespace, keywords: dict[str, Any]) -> dict[str, Any]:
    if "budget" in keywords or not keywords.get("keep_budget", True):
        raise ValueError("--fund sets the budget and keeps it; leave out the budget's own flags")
    if varied := {"budget", "keep_budget", "horizon", "scenario"} & set(keywords.get("vary", ())):
        raise ValueError(f"--fund needs one {min(varied)}; use --budget, or do not vary that")
    with gym.make(args.env_id or DEFAULT_ID, **keywords, budget=args.fund) as env:
        later = [0.0] * (env.get_wrapper_attr("rules").horizon - 1)
    return keywords | {"budget": [args.fund, *later], "keep_budget": True}


def add_episodes(parser: argparse.ArgumentParser, default: int) -> None:
    text = "how many episodes (default: %(default)s)"
    parser.add_argument("--episodes", type=whole_number(), default=default, help=text)


def add_seed(parser: argparse.ArgumentParser) -> None:
    text = "fixes the run (default: %(default)s)"
    parser.add_argument("--seed", type=whole_number(0), default=0, help=text)


def add_progress(parser: argparse.ArgumentParser) -> None:
    """Add --no-progress, as `args.progress`."""
    parser.add_argument(
        "--no-progress", dest="progress", action="store_false", help="show no progress bar"
    )


def add_parallel(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `parallel_kwargs` collects."""
    group = parser.add_argument_group("many cores and machines")
    group.add_argument(
        "--n-jobs", type=int, help="workers; -1 is one a core (default: 1, or all of Ray)"
    )
    group.add_argument("--backend", choices=("joblib", "ray"), default="joblib")
    group.add_argument("--address", help="of a running Ray cluster, as in 127.0.0.1:6379")


def parallel_kwargs(args: argparse.Namespace) -> Where:
    return {"n_jobs": args.n_jobs, "backend": args.backend, "address": args.address}


def add_policy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policy", default="myopic-lp", help=f"{POLICY_HELP} (default: myopic-lp)")
