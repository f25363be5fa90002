"""`dynclear record`: a policy's episodes as a Minari dataset."""

import argparse

from dynclear_bench.commands import options


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "record",
        help="store a policy's episodes as a Minari dataset",
        description="Store a policy's episodes where minari.load_dataset finds them: "
        "in ~/.minari/datasets, or in $MINARI_DATASETS_PATH.",
    )
    options.add_environment(parser)
    options.add_policy(parser)
    parser.add_argument("--dataset-id", required=True, help="such as dynclear/crisis/myopic-lp-v0")
    options.add_episodes(parser, 100)
    options.add_seed(parser)
    options.add_progress(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_bench.play.recording import record_dataset

    flags = options.keywords_of(args, "policy", "dataset_id", "episodes", "seed", "progress")
    dataset = record_dataset(args.env_id, env_kwargs=options.env_kwargs(args), **flags)
    print(
        f"Recorded {dataset.total_episodes:,} episodes, {dataset.total_steps:,} steps. "
        f'Open them with minari.load_dataset("{args.dataset_id}").'
    )
