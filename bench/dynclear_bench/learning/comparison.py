"""Training and testing methods side by side, and opening what was stored."""

import sys
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np

from dynclear_baselines import run_tasks
from dynclear_bench.learning import runs_file
from dynclear_bench.learning.ends import ScoreEnds, ends_for
from dynclear_bench.learning.methods import FailedRun, Methods, by_name, train_and_test
from dynclear_bench.learning.protocol import (
    EPISODES,
    LEARNING_IDS,
    SEEDS,
    STEPS,
    LearningProtocol,
    checked_ids,
    short_name,
)
from dynclear_bench.learning.results import LearningResults
from dynclear_bench.learning.runs_file import LearningRun
from dynclear_bench.show.progress import progress_bar
from dynclear_bench.show.text import one_line, write_text
from dynclear_gym.files import PathLike, require_writable

PUBLISHED = Path(__file__).with_name("published.json")
"""The runs behind the manual's table."""

Key = tuple[str, str, int]


class RunsFailed(RuntimeError):
    """Some runs failed. `finished` has the results of the others, or is None."""

    finished: LearningResults | None = None


def compare_learners(
    methods: Methods,
    *,
    env_ids: str | Iterable[str] = LEARNING_IDS,
    seeds: int | Iterable[int] = SEEDS,
    steps: int = STEPS,
    episodes: int = EPISODES,
    observation: str = "nodes",
    out: PathLike | None = None,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
) -> LearningResults:
    """Train each method on each id with each seed, and test it on the same episodes.

    If a run fails, the others go on. The error at the end names it, and has the results of the
    others as its attribute `finished`.

    Args:
        methods: name -> method, or a list of methods. A method is `method(env_id, seed, steps)`, or
            the name of one of `train`'s algorithms. It returns a policy, or yields
            `(steps so far, policy)` for a learning curve. A policy has Stable-Baselines3's
            `predict`, is a torch module, or is a function. It turns the observations of all test
            episodes, as one batch, into their actions.
        env_ids, steps, episodes, observation: change the protocol, as the tables then say.
        seeds: how many training seeds, counted from 0; or a list of them.
        out: a folder in which each run is stored as it finishes, and found again by its method's
            name, its id, its seed and the protocol. After a change to a method, rename it.
        n_jobs: how many runs go at once; -1 means one a core.
        backend: "joblib", or "ray" for the running cluster at `address`.
    """
    protocol = LearningProtocol.checked(steps, episodes, observation)
    named, ids = by_name(methods, observation), checked_ids(env_ids)
    keys = list(product(named, ids, protocol.seeds(seeds)))
    folder = None if out is None else Path(out).expanduser().absolute()
    stored = {} if folder is None else _stored(folder, protocol, keys)
    missing = [key for key in keys if key not in stored]
    where: dict[str, Any] = {"n_jobs": n_jobs, "backend": backend, "address": address}
    finishing = run_tasks(partial(train_and_test, named, protocol), missing, **where)
    ends = {env_id: one for (_, env_id, _), (one, _) in stored.items()}
    for env_id in ids:
        ends[env_id] = ends.get(env_id) or ends_for(env_id, episodes, progress=progress, **where)
    runs, failures = {key: run for key, (_, run) in stored.items()}, []
    with closing(finishing), progress_bar("runs", len(missing), progress) as advance:
        for index, run in finishing:
            advance()
            if isinstance(run, FailedRun):
                print(f"{one_line(run.message)}\nThe other runs go on.", file=sys.stderr)
                failures.append(run)
                continue
            runs[missing[index]] = run
            if folder is not None:
                text = runs_file.encode(protocol, {run.env_id: ends[run.env_id]}, [run])
                write_text(folder / runs_file.file_name(protocol, *missing[index]), text)
    finished = [runs[key] for key in keys if key in runs]
    met = {env_id: ends[env_id] for env_id in ids if any(x.env_id == env_id for x in finished)}
    results = LearningResults(protocol, met, finished, list(stored))
    if failures:
        others = f" ({len(failures)} of {len(keys)} runs failed)"
        error = RunsFailed(failures[0].message + others * (len(keys) > 1))
        error.finished = results if finished else None
        error.add_note(failures[0].traceback)
        raise error
    return results


def _stored(
    folder: Path, protocol: LearningProtocol, keys: list[Key]
) -> dict[Key, tuple[ScoreEnds, LearningRun]]:
    """The runs that the folder holds already. It says which they are."""
    if folder.is_file():
        raise NotADirectoryError(f"out must be a folder, but {folder} is a file")
    found = {}
    for key in keys:
        if not (path := folder / runs_file.file_name(protocol, *key)).exists():
            require_writable(path)
            continue
        try:
            own, ends, runs = runs_file.read(path)
            if own != protocol or [run[:3] for run in runs] != [key]:
                raise ValueError(f"{path} holds another run than its name says")
        except ValueError as error:
            raise ValueError(f"{error}. Remove the file to train that run again") from None
        found[key] = ends[key[1]], runs[0]
    for (method, env_id), same in groupby(found, lambda key: key[:2]):
        seeds = ", ".join(str(seed) for *_, seed in same)
        said = f"Reused the stored runs of {method} on {short_name(env_id)}, with seeds {seeds}."
        print(one_line(said), file=sys.stderr)
    return found


def load_learners(
    path: PathLike | None = None,
    *,
    steps: int | None = None,
    episodes: int | None = None,
    observation: str | None = None,
) -> LearningResults:
    """The runs in a folder of `compare_learners`, or in a .json file of `save`.

    Args:
        path: None means the published runs, which ship with the package.
        steps, episodes, observation: choose, if a folder holds runs of several protocols.
    """
    path = PUBLISHED if path is None else Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"there are no runs at {path}")
    files = sorted(path.glob(runs_file.RUN_FILES)) if path.is_dir() else [path]
    parts = list(map(runs_file.read, files))
    asked = {"steps": steps, "episodes": episodes, "observation": observation}
    held = list(dict.fromkeys(protocol for protocol, *_ in parts))
    fitting = [one for one in held if all(v in (None, vars(one)[k]) for k, v in asked.items())]
    if not held:
        raise ValueError(f"{path} holds no runs of compare_learners")
    if len(fitting) != 1:
        listed = "; ".join(", ".join(f"{k}={v!r}" for k, v in vars(one).items()) for one in held)
        raise ValueError(f"choose one of the protocols in {path}, by its keywords: {listed}")
    ends: dict[str, ScoreEnds] = {}
    runs: dict[Key, LearningRun] = {}
    for _, own, some in (part for part in parts if part[0] == fitting[0]):
        for env_id, one in own.items():
            if not np.allclose(ends.setdefault(env_id, one).random, one.random):
                raise ValueError(
                    f"the runs in {path} were tested on different episodes of {env_id}"
                )
        runs |= {run[:3]: run for run in some}
    if not path.is_dir():
        return LearningResults(fitting[0], ends, list(runs.values()))
    ends = {env_id: ends[env_id] for env_id in (*LEARNING_IDS, *ends) if env_id in ends}
    keys = sorted(runs, key=lambda key: (key[0], list(ends).index(key[1]), key[2]))
    return LearningResults(fitting[0], ends, [runs[key] for key in keys])
