"""The stored form of runs: one JSON object. A folder of runs has such a file for each."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynclear_bench.learning.ends import ScoreEnds
from dynclear_bench.learning.protocol import LearningProtocol, short_name
from dynclear_gym.compiled import Floats
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks

FORMAT, VERSION = "dynclear-learning-runs", 1
RUN_FILES = "run-*.json"


class LearningRun(NamedTuple):
    """One method's training on one id, with one seed.

    Attributes:
        steps: those after which it was tested, rising.
        returns: (tests, episodes).
        uses_model: whether its policy declared that it clears rounds itself.
    """

    method: str
    env_id: str
    seed: int
    steps: list[int]
    returns: Floats
    uses_model: bool = False


Stored = tuple[LearningProtocol, dict[str, ScoreEnds], list[LearningRun]]


def file_name(protocol: LearningProtocol, method: str, env_id: str, seed: int) -> str:
    """The name of a run's file, which no other run has, whatever the method is called."""
    key = json.dumps([asdict(protocol), method, env_id, seed]).encode()
    readable = re.sub(r"[^A-Za-z0-9]+", "_", method)[:40]
    return f"run-{readable}-{short_name(env_id)}-{seed}-{hashlib.sha256(key).hexdigest()[:12]}.json"


def encode(protocol: LearningProtocol, ends: dict[str, ScoreEnds], runs: list[LearningRun]) -> str:
    """The text of a file."""
    parts = {
        "protocol": asdict(protocol),
        "ends": {env_id: one.plain() for env_id, one in ends.items()},
        "runs": [run._asdict() | {"returns": run.returns.tolist()} for run in runs],
    }
    return json.dumps({"format": FORMAT, "version": VERSION, **parts}, separators=(",", ":")) + "\n"


def read(path: PathLike) -> Stored:
    """What `encode` was given."""
    try:
        stored = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is no .json file of runs: {error}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"{path} holds no runs of compare_learners")
    if stored.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {stored.get('version')!r:.60}, and this release reads "
            f"version {VERSION}; upgrade dynclear-gym"
        )
    try:
        protocol = LearningProtocol.checked(**stored["protocol"])
        ends = {env_id: ScoreEnds.from_plain(one) for env_id, one in stored["ends"].items()}
        runs = [_run(**one) for one in stored["runs"]]
        tables = [*(np.array(one[1:]) for one in ends.values()), *(run.returns for run in runs)]
        if any(x.shape[1:] != (protocol.episodes,) or not np.isfinite(x).all() for x in tables):
            raise ValueError("a return is missing or infinite")
        if not runs or {run.env_id for run in runs} != set(ends):
            raise ValueError("its runs and the ends of their scores do not match")
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    return protocol, ends, runs


def _run(
    method: str, env_id: str, seed: int, steps: list[int], returns: Any, uses_model: bool
) -> LearningRun:
    counts = [checks.count("steps", count, 0) for count in steps]
    if len(counts) != len(returns) or counts != sorted(set(counts)):
        raise ValueError("a run's steps do not match its tests")
    who = str(method), str(env_id), checks.count("seed", seed, 0)
    return LearningRun(*who, counts, np.array(returns, float), bool(uses_model))
