"""`dynclear benchmark`: policies on the same episodes."""

from __future__ import annotations

import argparse
import hashlib
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynclear_bench.commands import options
from dynclear_gym.files import require_writable

if TYPE_CHECKING:
    from dynclear_bench.play.runner import How
    from dynclear_bench.results import Results

_LEADERBOARD = "docs/leaderboard.md"


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "benchmark",
        help="compare policies on the same episodes",
        description="Compare policies on the same episodes of ENV_ID (default: "
        f"{options.DEFAULT_ID}). After an interrupt, the same command goes on where it stopped.",
    )
    options.add_environment(parser, required=False)
    many: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument(
        "--policy",
        metavar="[LABEL=]POLICY",
        help=f"{options.POLICY_HELP}. Policies with one label are the training seeds of one "
        "method (default: the quick baselines and the best shipped agent)",
        **many,
    )
    parser.add_argument(
        "--agent", metavar="[LABEL=]POLICY", help="as --policy, but keeps the baselines", **many
    )
    parser.add_argument(
        "--episodes",
        type=options.whole_number(),
        help="default: 100; 1 on a fixed trace; 200 with --suite",
    )
    parser.add_argument(
        "--seed", type=options.whole_number(0), help="of the first episode (default: 0)"
    )
    parser.add_argument(
        "--score",
        action="store_true",
        help="add scores: random is 0, and planner is 100. Under default costs 100 is "
        "greedy-rescue, scheduled-rescue where waiting pays, or the better of cautious-rescue "
        "and packed-rescue on a hidden network",
    )
    parser.add_argument(
        "--fund-sizes",
        nargs="?",
        const=True,
        default=False,
        type=options.numbers,
        metavar="SUM,SUM",
        help="play again with these totals of money, for the report's plot against the size of "
        "the fund (without sums: none, half and twice the environment's own)",
    )
    parser.add_argument("--bound", action="store_true", help="add each policy's share of the bound")
    parser.add_argument(
        "--no-reference",
        dest="reference",
        action="store_false",
        help="no ratios, for networks too large for the myopic LP",
    )
    parser.add_argument(
        "--suite",
        action="store_true",
        help=f"write the leaderboard of all generated ids, by default to {_LEADERBOARD}",
    )
    parser.add_argument("--out", metavar="FILE", help="save as .json, .csv, .md or .tex", **many)
    parser.add_argument("--report", metavar="FILE.html", help="write a page with table and plots")
    parser.add_argument(
        "--nodes-out", metavar="FILE.csv", help="save each node's defaults, aid and losses"
    )
    parser.add_argument("--checkpoint", metavar="FOLDER", help="keep finished work here, for reuse")
    options.add_progress(parser)
    options.add_parallel(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.results import checked_suffix

    if args.report is not None and not args.report.lower().endswith(".html"):
        raise ValueError(f"--report must end in .html, got {args.report!r}")
    paths = [*args.out, *filter(None, [args.report])]
    for path in paths:
        checked_suffix(path)
        require_writable(path)
    if args.nodes_out is not None:
        checked_suffix(args.nodes_out, [".csv"])
        require_writable(args.nodes_out)
        nodes, *others = (Path(path).expanduser().resolve() for path in [args.nodes_out, *paths])
        if nodes in others:
            raise ValueError("--out and --nodes-out write different tables; give each its own file")
    with _checkpoint(args) as checkpoint, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is left out: ")  # the table says so
        warnings.filterwarnings("ignore", module="joblib")  # on work that an interrupt cancels
        where = options.parallel_kwargs(args)
        how: How = {"checkpoint": checkpoint, "progress": args.progress, **where}
        errors = _suite(args, how) if args.suite else _one(args, paths, how)
        if errors:
            failed = "; ".join(f"{name}: {message}" for name, message in errors.items())
            raise RuntimeError(f"the other results are complete, but not {failed}")


def _one(args: argparse.Namespace, paths: list[str], how: How) -> dict[str, str]:
    from dynclear_bench.play.comparison import compare
    from dynclear_bench.play.environments import bare, make_env
    from dynclear_bench.show.tables import of_funds, of_tasks

    env_id, keywords = args.env_id or options.DEFAULT_ID, options.env_kwargs(args)
    names = args.policy
    if not names:
        from dynclear_baselines import default_policies

        with make_env(env_id, keywords) as env:
            rules = bare(env).rules
        names = list(default_policies(rules.unit is not None, rules=rules))
        names += [] if args.agent or keywords else _shipped(env_id)
    policies = _labelled([*names, *args.agent])
    flags = options.keywords_of(args, "episodes", "reference", "bound", "score", "fund_sizes")
    results = compare(env_id, policies, seed=args.seed or 0, env_kwargs=keywords, **flags, **how)
    try:
        _save(results, paths, args.nodes_out)
    finally:
        print(results)
        for table in [*of_tasks(results), *([of_funds(results)] if len(results.funds) else [])]:
            print(f"\n{table.text()}")
    return results.errors


def _save(results: Results, paths: list[str], nodes_path: str | None) -> None:
    """Write every file that can be written. If one cannot, keep the results elsewhere."""
    failures = []
    for path in filter(None, [*paths, nodes_path]):
        try:
            (results.save_nodes if path is nodes_path else results.save)(path)
            print(f"Wrote {path}", file=sys.stderr)
        except OSError as error:
            failures.append(f"cannot write {path}: {error.strerror or error}")
    if failures:
        results.save(kept := Path(tempfile.mkdtemp(prefix="dynclear-"), "results.json"))
        raise OSError(f"{'; '.join(failures)}; the results are kept in {kept}, for Results.load")


def _suite(args: argparse.Namespace, how: How) -> dict[str, str]:
    from dynclear_bench.leaderboard.page import Timing, write_leaderboard
    from dynclear_bench.leaderboard.suite import EPISODES, run_suite

    adds = args.agent or args.report or args.nodes_out or args.fund_sizes is not False
    if adds or args.seed is not None or not args.reference or options.env_kwargs(args):
        raise ValueError(
            "--suite fixes the environments' keywords, the seeds and the reference; it takes only "
            "ENV_ID, --policy, --episodes, --out, --checkpoint and the flags for many cores"
        )
    if not args.out and (args.env_id or args.policy or args.episodes):
        raise ValueError(f"a part of the suite would replace {_LEADERBOARD}; give --out FILE.md")
    path, *others = args.out or [_LEADERBOARD]
    if others or not path.endswith(".md"):
        raise ValueError("with --suite, --out must be one .md file")
    require_writable(path)
    started, folder = time.monotonic(), how["checkpoint"]
    resumed = folder is not None and any(Path(folder).glob("*.json"))
    boards = run_suite(args.env_id, _labelled(args.policy), args.episodes or EPISODES, **how)
    took = Timing(round(time.monotonic() - started, 1), args.n_jobs, resumed)
    print(write_leaderboard(boards, path, took))
    print(f"Wrote {path}, with a .csv and a .json file beside it, in {took}", file=sys.stderr)
    return {
        f"{name} on {board.results.settings['env_id']}": message
        for board in boards
        for name, message in board.errors.items()
    }


def _labelled(words: list[str]) -> dict[str, list[str]]:
    """Label -> the names of its runs, from words of the form [LABEL=]POLICY."""
    policies: dict[str, list[str]] = {}
    for word in dict.fromkeys(words):
        label, _, name = ("", "", word) if Path(word).exists() else word.rpartition("=")
        policies.setdefault(label or name, []).append(name)
    return policies


def _shipped(env_id: str) -> list[str]:
    """The name of the best shipped agent, if there is one and it can run."""
    from dynclear_bench.play.naming import PRETRAINED

    try:
        from dynclear_agents.shipped import available
    except ImportError as error:
        print(f"Only the baselines play: {error}", file=sys.stderr)
        return []
    return [f"{PRETRAINED}-{agent.algorithm}" for agent in available(env_id)[:1]]


@contextmanager
def _checkpoint(args: argparse.Namespace) -> Iterator[Path | None]:
    """The user's folder, or else one in the cache that lasts until the run has succeeded."""
    if args.checkpoint is not None:
        yield Path(args.checkpoint).expanduser()
        return
    from platformdirs import user_cache_path

    work = [args.env_id, args.suite, args.seed, options.env_kwargs(args)]
    name = hashlib.sha256(repr(work).encode()).hexdigest()[:16]
    folder = user_cache_path("dynclear") / "unfinished" / name
    try:
        require_writable(folder / "batch")
    except OSError:
        yield None
        return
    yield folder
    shutil.rmtree(folder, ignore_errors=True)
