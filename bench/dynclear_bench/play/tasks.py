"""The units of work of a comparison: a few episodes, played or bounded."""

from __future__ import annotations

import traceback
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynclear_bench.play.environments import Env, Venue, bare
from dynclear_bench.play.environments import make_env as make_env
from dynclear_bench.play.measuring import metered
from dynclear_bench.play.players import Player
from dynclear_gym.model import UnsupportedRule
from dynclear_gym.model.labels import Names

EPISODES_PER_BATCH = 5
"""Fixed, so that neither sums nor checkpoints depend on the number of workers."""


@dataclass(frozen=True)
class Outcome:
    """What a batch found, as plain data.

    Attributes:
        episodes: each episode's measures.
        rounds: for each column of `Results.rounds`, each episode's figures.
        nodes: for each column of `Results.nodes`, its sum over the episodes, in the order of
            the first one's nodes.
    """

    episodes: list[dict[str, float]]
    rounds: dict[str, list[list[float]]] = field(default_factory=dict)
    nodes: dict[str, list[float]] = field(default_factory=dict)


class Failure(NamedTuple):
    """Why a batch has no outcome."""

    message: str
    traceback: str


@dataclass(frozen=True)
class SeedBatch:
    """Some episodes for a player or, without one, for `episode_bound`."""

    venue: Venue
    player: Player | None
    seeds: range

    @property
    def is_built_in(self) -> bool:
        return self.player is None or self.player.is_built_in

    def split(self) -> list[SeedBatch]:
        """Small batches that cover these seeds."""
        starts = range(0, len(self.seeds), EPISODES_PER_BATCH)
        parts = (self.seeds[start : start + EPISODES_PER_BATCH] for start in starts)
        return [SeedBatch(self.venue, self.player, seeds) for seeds in parts]

    def run(self) -> Outcome | Failure:
        """Do the work. An error is returned, so that it ends no other batch."""
        outcome, seed = Outcome([]), self.seeds[0]
        try:
            with self.venue.open() as env:
                names: list[Names] = []
                for seed in self.seeds:
                    self._add_episode(outcome, env, seed, names)
        except UnsupportedRule as refusal:
            return Failure(str(refusal), traceback.format_exc())
        except Exception as error:
            message = f"{type(error).__name__} in the episode with seed {seed}: {error}"
            return Failure(message, traceback.format_exc())
        return outcome

    def _add_episode(self, outcome: Outcome, env: Env, seed: int, names: list[Names]) -> None:
        """`names` collects those of each episode's nodes."""
        if self.player is None:
            from dynclear_baselines import episode_bound

            env.reset(seed=seed)
            outcome.episodes.append({"return": float(episode_bound(env))})
            return
        with metered(env) as (outer, meter):
            times = list(self.player.play(outer, seed))
        tally, rounds = meter.tally_of(seed), self.venue.rounds(bare(env).rules)
        if (played := len(tally.rounds["reward"])) != rounds:
            raise ValueError(
                f"a wrapper made this {played} rounds from seed {seed}, so it is "
                f"not the episode of {rounds} rounds that the other policies play"
            )
        # A process's first decision pays for imports and compilation.
        warm = times[1:] if seed == self.seeds[0] and len(times) > 1 else times
        outcome.episodes.append(tally.of_episode() | {"decision_seconds": float(np.mean(warm))})
        for column, figures in tally.rounds.items():
            outcome.rounds.setdefault(column, []).append(figures)
        names.append(bare(env).rules.names)
        order = places(names[0], names[-1])
        for column, values in tally.of_nodes().items():
            outcome.nodes[column] = (values[order] + outcome.nodes.get(column, 0)).tolist()


def places(wanted: Names, names: Names) -> list[int] | slice:
    """Where each `wanted` name stands in `names`. Other sets of names go by position."""
    if wanted is None or names is None or wanted == names or set(wanted) != set(names):
        return slice(None)
    place = {name: at for at, name in enumerate(names)}
    return [place[name] for name in wanted]


Task = SeedBatch
"""Its name in earlier releases."""
