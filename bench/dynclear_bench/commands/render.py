"""`dynclear render`: one episode as an animation."""

import argparse

from dynclear_bench.commands import options


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "render", help="draw one episode as a GIF", description="Draw one episode as a GIF."
    )
    options.add_environment(parser)
    options.add_policy(parser)
    parser.add_argument("--out", metavar="FILE", default="episode.gif", help="default: %(default)s")
    options.add_seed(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.play.recording import record_animation

    record_animation(args.env_id, args.policy, args.out, args.seed, options.env_kwargs(args))
    print(f"Wrote {args.out}")
