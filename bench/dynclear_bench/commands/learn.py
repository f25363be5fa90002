"""`dynclear learn`: train methods under the learning benchmark's protocol, and print its table."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynclear_bench.commands import options
from dynclear_gym.files import atomic_path, require_writable

if TYPE_CHECKING:
    from dynclear_bench.learning.results import LearningResults

_PLOTS = {"curves": "the learning curves", "profile": "the performance profile"}
_PICTURES = (".png", ".pdf", ".svg")
_PROTOCOL = ("steps", "episodes", "observation")


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "learn",
        help="run the learning benchmark",
        description="Train methods on the benchmark's seven ids, and score them on its test "
        "episodes. Without --method, show the runs in --out, or else the published ones.",
    )
    parser.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="[NAME=]METHOD",
        help="an algorithm of `dynclear train`, such as reinforce; or FILE.py:FUNCTION, which is "
        "called with the id, the seed and the steps, and returns a policy",
    )
    parser.add_argument(
        "--seeds", nargs="+", type=options.whole_number(0), help="a count (default: 5), or a list"
    )
    parser.add_argument("--out", help="a folder that keeps each run, so that none is trained twice")
    parser.add_argument("--published", action="store_true", help="add the published runs' rows")
    group = parser.add_argument_group("changes to the protocol")
    group.add_argument("--env-ids", nargs="+", metavar="ENV_ID", type=options.env_id)
    group.add_argument("--steps", type=options.whole_number(0), help="(default: 1000000)")
    group.add_argument("--episodes", type=options.whole_number(), help="(default: 100)")
    group.add_argument("--observation", choices=("nodes", "full", "graph"))
    group = parser.add_argument_group("files")
    group.add_argument(
        "--save",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="the table as .tex, .csv, .md or .html, or all runs as .json",
    )
    for kind, text in _PLOTS.items():
        group.add_argument(f"--{kind}", metavar="FILE", help=f"{text}, as .png, .pdf or .svg")
    group.add_argument(
        "--write-ends", metavar="FILE", help="only play the ends of the score that ship, into FILE"
    )
    options.add_progress(parser)
    options.add_parallel(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.learning.ends import write_ends
    from dynclear_bench.results import checked_suffix

    pictures = {kind: path for kind in _PLOTS if (path := getattr(args, kind))}
    for path in args.save:
        checked_suffix(path)
    for path in pictures.values():
        checked_suffix(path, _PICTURES)
    for path in filter(None, [*args.save, *pictures.values(), args.write_ends]):
        require_writable(path)
    if args.write_ends:
        _refuse(args, ["method", "seeds", "out", "env_ids", "save", *_PLOTS, *_PROTOCOL])
        write_ends(args.write_ends, progress=args.progress, **options.parallel_kwargs(args))
        return
    results = _results(args)
    print(results)
    for path in args.save:
        results.save(path)
    for kind, path in pictures.items():
        from matplotlib.figure import Figure

        with atomic_path(path) as temporary:
            results.plot(kind, Figure()).savefig(temporary, dpi=120)


def _results(args: argparse.Namespace) -> LearningResults:
    from dynclear_bench.learning.comparison import compare_learners, load_learners

    given = {name: getattr(args, name) for name in (*_PROTOCOL, "env_ids", "seeds")}
    keywords: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if args.method:
        if args.published and (
            args.observation not in (None, "nodes") or (args.episodes or 0) > 100
        ):
            raise ValueError("--published needs the default observation, and at most 100 episodes")
        keywords |= {"seeds": args.seeds[0]} if len(args.seeds or ()) == 1 else {}
        keywords |= {"out": args.out, "progress": args.progress, **options.parallel_kwargs(args)}
        results = compare_learners(_methods(args.method), **keywords)
    else:
        _refuse(args, ["seeds", "env_ids"])
        results = load_learners(args.out, **keywords)
    return (
        results.beside(load_learners()) if args.published and (args.method or args.out) else results
    )


def _refuse(args: argparse.Namespace, names: list[str]) -> None:
    if given := [f"--{name.replace('_', '-')}" for name in names if getattr(args, name)]:
        reason = "with --write-ends" if args.write_ends else "without --method"
        raise ValueError(f"{given[0]} has no effect {reason}; leave it out")


def _methods(texts: list[str]) -> dict[str, Any]:
    from dynclear_bench.play.naming import load_policy

    methods: dict[str, Any] = {}
    for text in texts:
        name, _, source = text.partition("=")
        if not source or Path(text.rpartition(":")[0]).is_file():
            name, source = text.rpartition(":")[2], text
        if name in methods:
            raise ValueError(f"two methods are called {name!r}; name one, as in mine={source}")
        methods[name] = load_policy(source, options.DEFAULT_ID) if ":" in source else source
    return methods
