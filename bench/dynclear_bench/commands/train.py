"""`dynclear train`: train an agent, and save it where `dynclear benchmark` can load it."""

import argparse
from pathlib import Path
from typing import Any

from dynclear_bench.commands import options
from dynclear_gym.shell import command_line


def add_parser(subparsers: options.Subparsers) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "train",
        help="train an agent",
        description="Train an agent with the settings tuned for the environment.",
    )
    options.add_environment(parser)
    parser.add_argument(
        "--algo",
        "--algorithm",
        dest="algorithm",
        default="ppo",
        metavar="NAME",
        help="reinforce (from observations alone, under any rules); "
        "rank (the strongest under default costs); timing (if the budget is also kept and the "
        "reward is timely, as on Netting); es (if the network is hidden, as on Opaque); apg "
        "(through the clearing's gradient; the strongest without default costs), ppo or a2c for "
        "the graph network; ppo-mlp or sac for MlpPolicy (default: %(default)s)",
    )
    parser.add_argument(
        "--steps", type=options.whole_number(), help="rounds to train on (default: as tuned)"
    )
    parser.add_argument("--imitate", metavar="BASELINE", help="copy it first, as in shortfall")
    parser.add_argument(
        "--setting",
        metavar="KEY=VALUE",
        type=options.key_value,
        action="append",
        default=[],
        help="change a tuned setting, as in --setting learning_rate=0.001; may be repeated",
    )
    seeds = parser.add_mutually_exclusive_group()
    options.add_seed(seeds)
    seeds.add_argument(
        "--seeds",
        nargs="+",
        metavar="SEED",
        type=options.whole_number(0),
        help="train one agent for each, into OUT/seed-N",
    )
    parser.add_argument("--out", help="the run's folder (default: runs/ENV-ALGO/seed-N)")
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="go on from the folder's checkpoint")
    again.add_argument("--overwrite", action="store_true", help="replace the folder's run")
    options.add_progress(parser)
    options.add_parallel(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from dynclear_agents import train, train_seeds
    from dynclear_agents.training.job import flags

    keywords = options.keywords_of(args, "steps", "imitate", "resume", "overwrite", "progress")
    keywords |= {"env_kwargs": options.env_kwargs(args), "settings": dict(args.setting)}
    out = Path(args.out or f"runs/{args.env_id.rpartition('/')[2]}-{args.algorithm}").expanduser()
    if args.seeds is None and args.out:
        if args.backend != "joblib" or args.address:
            raise ValueError(f"--backend and --address share out seeds; give --seeds {args.seed}")
        saved = {out: train(args.env_id, args.algorithm, seed=args.seed, out=out, **keywords)}
    else:
        seeds = args.seeds or [args.seed]
        keywords |= options.parallel_kwargs(args)
        agents = train_seeds(args.env_id, args.algorithm, seeds=seeds, out=out, **keywords)
        saved = {out / f"seed-{agent.training['seed']}": agent for agent in agents}
    for folder, agent in saved.items():
        print(f"{folder}: {_summary(agent.training)}")
    words = ["dynclear", "benchmark", args.env_id, *flags("--set", keywords["env_kwargs"])]
    words += ["--agent", *(f"{args.algorithm}={folder}" for folder in saved)]
    print(f"To compare it: {command_line(words)}")


def _summary(training: dict[str, Any]) -> str:
    first, *_, last = training["curve"]["return"]
    text = (
        f"validation return {first:,.6g} at first and {last:,.6g} after {training['steps']:,} "
        f"steps, in {training['cpu_seconds']:,.0f} CPU seconds"
    )
    share = training["environment_share"]
    return text if share is None else f"{text}; the environment took {share:.1%} of the time"
