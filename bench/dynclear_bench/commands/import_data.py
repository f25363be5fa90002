"""`dynclear import`: from a user's files to a saved Trace."""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynclear_bench.commands import import_banks
from dynclear_bench.commands.import_flags import add_readers, as_flag, in_flags
from dynclear_bench.commands.options import Subparsers
from dynclear_gym.files import require_writable
from dynclear_gym.shell import command_line

if TYPE_CHECKING:
    from dynclear_gym import Resampled, Trace, Windows

_NOT_KEYWORDS = ("run", "traceback", "reader")
_DOWNLOAD = ("month", "kind", "cache_dir", "base_url")
_EPISODES = ("resample", "resample_unit", "window", "stride")
_NEEDS = {"resample_unit": "resample", "stride": "window"} | dict.fromkeys(_DOWNLOAD, "month")


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Add the command, with one subcommand a reader."""
    parser = subparsers.add_parser(
        "import",
        help="turn trips, payments, flows or balance sheets into a Trace",
        description="Read files, say what was dropped and why, and save a file for --scenario.",
    )
    add_readers(parser.add_subparsers(dest="reader", metavar="READER", required=True))
    return parser


def run(args: argparse.Namespace) -> None:
    keywords = {name: value for name, value in vars(args).items() if name not in _NOT_KEYWORDS}
    try:
        _import(args.reader, keywords)
    except ValueError as error:
        raise ValueError(in_flags(str(error))) from error


def _import(reader: str, keywords: dict[str, Any]) -> None:
    from rich.console import Console

    from dynclear_gym import Stressed, data
    from dynclear_gym.scenarios.description import describe_banks

    output, progress, split = (keywords.pop(name, None) for name in ("out", "progress", "split"))
    for keyword, needed in _NEEDS.items():
        if keyword in keywords and needed not in keywords:
            raise ValueError(f"{as_flag(keyword)} needs --{needed}")
    episodes, download = (
        {name: keywords.pop(name) for name in names if name in keywords}
        for names in (_EPISODES, _DOWNLOAD)
    )
    if reader == "tlc" and bool(download) == bool(keywords.get("data")):
        raise ValueError("give either trip files, or months to download, as --month 2021-01")
    if download:
        keywords["data"] = data.download_tlc(**download, progress=progress)
    stress = import_banks.take_stress(keywords) if reader == "banks" else None
    if output is None:
        stem = re.sub(r"\..*|[*?\[\]]", "", Path(keywords["data"][0]).name)
        output = f"{stem or reader}.npz"
    paths = _outputs(Path(output).expanduser(), split is not None)
    console = Console(stderr=True)
    console.quiet = not (progress and console.is_terminal)
    with console.status("Reading"), warnings.catch_warnings():
        warnings.simplefilter("ignore", data.DataWarning)  # the report says the same
        scenario = getattr(data, f"read_{reader}")(**keywords)
    parts = [scenario] if split is None else scenario.split(split)
    parts = [_episodes(part, episodes) for part in parts]
    if stress is not None:
        parts = [Stressed(scenario, **stress)]
    for line in str(scenario.report).splitlines():
        print(in_flags(line))
    for part, path in zip(parts, paths, strict=True):
        part.save(path)
        rounds = f"{part.horizon:,} round{'s' * (part.horizon > 1)}"
        nodes = f"{part.n_nodes:,} {'banks' if reader == 'banks' else 'nodes'}"
        print(f"Saved {path}: {nodes}, {rounds} an episode.")
    flags = f"--scenario {command_line([str(paths[-1])])} "
    if reader != "banks":
        flags += f"--budget {_budget(getattr(scenario, 'history', scenario))}"
    else:
        flags += import_banks.benchmark_flags(scenario)
        if stress is None:
            print("No bank loses anything in it; for a stress test, add --stress or --losses.")
        elif about := describe_banks(parts[0]):
            print(f"The stress: {about['shock']}.")
    print(f"Try: dynclear benchmark DynClear/Trace-v0 {flags}")


def _episodes(history: Trace | Resampled, flags: dict[str, Any]) -> Trace | Resampled | Windows:
    """Many episodes of one history, if the flags ask for them."""
    from dynclear_gym import Resampled, Trace, Windows

    if "resample" in flags and isinstance(history, Trace):
        history = Resampled(history, flags["resample"], flags.get("resample_unit", 1.0))
    if "window" in flags:
        return Windows(history, flags["window"], flags.get("stride", 1))
    return history


def _outputs(output: Path, split: bool) -> list[Path]:
    """Where to save. An earlier import is replaced, but never a file of another kind."""
    from dynclear_gym.scenarios.trace_file import is_scenario_file

    if output.is_dir():
        raise ValueError(f"--out {output} is a folder; give the path of a file")
    parts = ("-train", "-test") if split else ("",)
    paths = [output.with_stem(output.stem + part) for part in parts]
    for path in paths:
        if path.exists() and path.stat().st_size and not is_scenario_file(path):
            raise ValueError(f"{path} exists and is not a saved Trace; choose another --out")
        require_writable(path)
    return paths


def _budget(trace: Trace) -> str:
    """A tenth of what is newly owed in an average round, to one digit."""
    owed = trace.edges().amounts.sum() + trace.external_liabilities.sum()
    return f"{float(f'{owed / trace.horizon / 10:.0e}'):.12g}"
