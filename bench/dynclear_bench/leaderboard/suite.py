"""Every baseline and shipped agent on every generated environment."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from typing import Any, NamedTuple

from dynclear_baselines import leaderboard_policies
from dynclear_bench.play.comparison import compare
from dynclear_bench.play.naming import PRETRAINED
from dynclear_bench.play.tasks import make_env
from dynclear_bench.results import Results
from dynclear_gym import GENERATED_IDS

EPISODES, FIRST_SEED = 200, 1_000_000
"""The test episodes. No shipped agent or baseline was trained or tuned on these seeds."""

_TRANSFER_ID, _TRANSFER_KEYWORDS = "DynClear/CorePeriphery-v0", {"n_nodes": 500}
_TRANSFER_BASELINES = ("uniform", "shortfall", "myopic-lp")
_TRANSFER_SHARE = 0.25  # of the episodes: each is ten times as large, and varies less


class Board(NamedTuple):
    """One table of the leaderboard, and how each run of its agents was trained, best first."""

    results: Results
    training: dict[str, list[dict[str, Any]]]


def run_suite(
    env_id: str | None = None,
    policies: Mapping[str, Any] | None = None,
    episodes: int = EPISODES,
    **how: Any,
) -> list[Board]:
    """One board for each generated id, and one for agents on a larger network than they saw.

    `env_id` and `policies` narrow the suite, and `how` goes to `compare`.
    """
    if env_id is not None and env_id not in GENERATED_IDS:
        raise ValueError(f"the suite has only the generated environments, and not {env_id}")
    boards = []
    for one in [env_id] if env_id else GENERATED_IDS:
        with make_env(one, None) as env:
            rules = env.get_wrapper_attr("rules")
        names = leaderboard_policies(rules.unit is not None, rules.n_nodes)
        baselines, agents = (policies, {}) if policies else (_by_name(names), _agents(one))
        boards.append(_board(one, baselines, agents, episodes=episodes, bound=True, **how))
    if not (env_id or policies):
        larger = {"episodes": ceil(episodes * _TRANSFER_SHARE), "env_kwargs": _TRANSFER_KEYWORDS}
        agents = {
            name: runs
            for name, runs in _agents(_TRANSFER_ID).items()
            if "n_nodes" not in runs[0].actor.needs
        }
        boards.append(_board(_TRANSFER_ID, _by_name(_TRANSFER_BASELINES), agents, **larger, **how))
    return boards


def _board(
    env_id: str, baselines: Mapping[str, Any], agents: dict[str, list[Any]], **settings: Any
) -> Board:
    results = compare(env_id, {**baselines, **agents}, seed=FIRST_SEED, **settings)
    return Board(results, {name: [run.training for run in runs] for name, runs in agents.items()})


def _by_name(names: tuple[str, ...]) -> dict[str, str]:
    return {name: name for name in names}


def _agents(env_id: str) -> dict[str, list[Any]]:
    """Each method's shipped agents, by seed; the method that `pretrained` prefers comes first."""
    from dynclear_agents import pretrained
    from dynclear_agents.shipped import available

    seeds: dict[str, list[int]] = {}
    for shipped in available(env_id):
        seeds.setdefault(shipped.algorithm, []).append(shipped.seed)
    return {
        f"{PRETRAINED}-{algorithm}": [pretrained(env_id, algorithm, seed) for seed in sorted(runs)]
        for algorithm, runs in seeds.items()
    }
