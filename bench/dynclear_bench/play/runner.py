"""Running a comparison's tasks, with a progress bar and a checkpoint."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Mapping
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from dynclear_baselines.parallel import run_tasks
from dynclear_bench.play.fingerprint import fingerprint
from dynclear_bench.play.tasks import Outcome, Task
from dynclear_bench.show.progress import progress_bar
from dynclear_gym import __version__
from dynclear_gym.files import PathLike, atomic_path

_CHECKPOINT_VERSION = 1


def run_jobs(
    jobs: Mapping[Hashable, list[Task]], checkpoint: PathLike | None, progress: bool, **where: Any
) -> dict[Hashable, list[Outcome]]:
    """The outcomes of each job's tasks, in their order.

    A checkpoint is a folder with one file for each finished task. A file's name is a digest of
    all that the outcome depends on, so changed settings or policies never find an old outcome,
    and comparisons may share a folder.
    """
    tasks = [task for job in jobs.values() for task in job]
    files: list[Path | None] = [None] * len(tasks)
    if checkpoint is not None:
        if Path(checkpoint).is_file():
            raise NotADirectoryError(f"checkpoint must be a folder, but {checkpoint} is a file")
        Path(checkpoint).mkdir(parents=True, exist_ok=True)
        files = [file for job in jobs.values() for file in _files(Path(checkpoint), job)]
    outcomes = list(map(_read, files))
    left = [index for index, outcome in enumerate(outcomes) if not outcome]
    if left:
        finished: Any = run_tasks(Task.run, [tasks[index] for index in left], **where)
        with closing(finished), progress_bar("playing episodes", len(left), progress) as advance:
            for place, outcome in finished:
                outcomes[left[place]], file = outcome, files[left[place]]
                if file is not None and "error" not in outcome:
                    with atomic_path(file) as temporary:
                        temporary.write_text(json.dumps(outcome), "utf-8")
                advance()
    in_order = zip(outcomes, files, strict=True)
    by_job = {}
    for key, job in jobs.items():
        done, saved = zip(*islice(in_order, len(job)), strict=True)
        by_job[key] = list(done)
        if any("error" in outcome for outcome in done):
            # The mend may lie where no digest looks, and old episodes must not mix with new ones.
            for file in filter(None, saved):
                file.unlink(missing_ok=True)
    return by_job


def _files(folder: Path, job: list[Task]) -> list[Path | None]:
    spec, player = job[0].spec, job[0].player
    env = [spec.entry_point, spec.version, spec.additional_wrappers, spec.kwargs]
    digest = fingerprint([_CHECKPOINT_VERSION, __version__, env, player and player.identity])
    if digest is None:
        warnings.warn(
            "a policy or keyword that cannot be pickled is left out of the checkpoint", stacklevel=2
        )
        return [None] * len(job)
    return [folder / f"{digest[:24]}-{task.seeds[0]}-{task.seeds[-1]}.json" for task in job]


def _read(file: Path | None) -> Outcome:
    """A saved outcome. One that is missing or damaged is empty, and is computed again."""
    try:
        outcome = json.loads(file.read_bytes()) if file else {}
    except (OSError, ValueError):
        return {}
    return outcome if isinstance(outcome, dict) and "return" in outcome else {}
