"""The `dynclear` command."""

import argparse
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from gymnasium.error import Error as GymnasiumError

from dynclear_bench import commands
from dynclear_bench.show.text import one_line
from dynclear_gym import __version__

_EXPECTED = (ValueError, OSError, ImportError, RuntimeError, GymnasiumError)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line. Takes no abbreviations, which a new flag could break."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **settings})

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)} (see {self.prog} --help)\n")


def make_parser() -> Parser:
    """The parser, with every module of `commands` that has an `add_parser`."""
    parser = Parser(prog="dynclear", description="Interventions in networks of debt.")
    parser.add_argument("--version", action="version", version=f"dynclear {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error came from")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        if hasattr(module, "add_parser"):
            module.add_parser(subparsers).set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. An error is one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not cost the results
    parser = make_parser()
    words = sys.argv[1:] if argv is None else argv
    args = parser.parse_args(words or ["--help"])
    try:
        args.run(args)
    except KeyboardInterrupt:
        print("dynclear: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if args.traceback:
            raise
        message = str(error)
        if not (message and isinstance(error, _EXPECTED)):
            message = f"{type(error).__name__}: {message} (`dynclear --traceback ...` shows where)"
        print(f"dynclear: error: {one_line(message)}", file=sys.stderr)
        return 1
    return 0
