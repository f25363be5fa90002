"""The two ends of the score, and the paper's LP, on each test episode."""

from __future__ import annotations

import json
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dynclear_bench.learning.protocol import EPISODES, LEARNING_IDS, TEST_SEED
from dynclear_bench.learning.testing import returns_of
from dynclear_bench.show.text import write_text
from dynclear_gym.compiled import Floats
from dynclear_gym.files import PathLike

SHIPPED = Path(__file__).with_name("ends.json")
"""What `dynclear learn --write-ends` wrote."""

FORMAT, VERSION = "dynclear-score-ends", 1


class ScoreEnds(NamedTuple):
    """The return of each test episode: of the score's 0, of its 100, and of the paper's LP."""

    rival_name: str
    random: Floats
    rival: Floats
    myopic_lp: Floats

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> ScoreEnds:
        """From what `plain` gave."""
        returns = (np.array(plain[name], float) for name in cls._fields[1:])
        return cls(str(plain["rival_name"]), *returns)

    def plain(self) -> dict[str, Any]:
        """As JSON holds it."""
        return {name: np.asarray(value).tolist() for name, value in self._asdict().items()}

    def first(self, episodes: int) -> ScoreEnds:
        """Those of the first episodes."""
        return ScoreEnds(self.rival_name, *(returns[:episodes] for returns in self[1:]))

    @property
    def spans(self) -> Floats:
        """The rival's lead over random amounts; NaN unless it is ahead on the whole."""
        spans = self.rival - self.random
        return spans * (spans.mean() > 0 or np.nan)

    def score(self, returns: Floats) -> Floats:
        """The scores of (..., episodes) returns."""
        return 100 * (returns - self.random).mean(-1) / self.spans.mean()


def ends_for(env_id: str, episodes: int, **how: Any) -> ScoreEnds:
    """The shipped ends as far as they hold. The others are played, with `compare`'s keywords."""
    shipped = _shipped(env_id)
    if shipped is None:
        return _played(env_id, 0, episodes, **how)
    if episodes <= (known := len(shipped.random)):
        return shipped.first(episodes)
    pairs = zip(shipped[1:], _played(env_id, known, episodes, **how)[1:], strict=True)
    return ScoreEnds(shipped.rival_name, *map(np.concatenate, pairs))


def write_ends(path: PathLike, **how: Any) -> None:
    """Play the ends on all the benchmark's ids, and write the file that ships."""
    ends = {
        env_id: _played(env_id, 0, EPISODES, **how).plain() | {"probe": _probe(env_id).tolist()}
        for env_id in LEARNING_IDS
    }
    write_text(path, json.dumps({"format": FORMAT, "version": VERSION, "ends": ends}) + "\n")


@cache
def _shipped(env_id: str) -> ScoreEnds | None:
    stored = json.loads(SHIPPED.read_bytes())["ends"].get(env_id)
    if stored is None:
        return None
    if np.allclose(_probe(env_id), stored["probe"], rtol=1e-7, atol=0):
        return ScoreEnds.from_plain(stored)
    warnings.warn(
        f"the installed libraries give other test episodes of {env_id} than the published ones, so "
        "the ends of the score are played again; the scores do not compare with published ones",
        RuntimeWarning,
        stacklevel=4,
    )
    return None


def _probe(env_id: str) -> Floats:
    """The returns of one fixed action, which differ if the episodes do."""
    space = gym.make(env_id).action_space
    ramp = np.tile(np.linspace(0, 1, len(space.sample())), (EPISODES, 1))
    actions = ramp if isinstance(space, gym.spaces.Box) else np.ceil(3 * ramp)
    return returns_of(lambda _: actions, env_id, EPISODES)


def _played(env_id: str, start: int, stop: int, **how: Any) -> ScoreEnds:
    from dynclear_bench.play.comparison import compare

    seed = TEST_SEED + start
    results = compare(env_id, "myopic-lp", stop - start, seed, reference=False, score=True, **how)
    returns = (results.episodes[name].to_numpy().round(6) for name in ("random", "rival", "return"))
    return ScoreEnds(results.settings["rival"], *returns)
