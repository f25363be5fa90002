"""Running jobs in small tasks, each only once, with a progress bar and a checkpoint."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from dynclear_baselines.parallel import Where, run_tasks
from dynclear_bench.play.fingerprint import Digest, digest, own_source
from dynclear_bench.play.tasks import Failure, Outcome, Task
from dynclear_bench.show.progress import progress_bar
from dynclear_gym.files import PathLike, atomic_path

_CHECKPOINT_VERSION = 3


class How(Where, total=False):
    """The keywords of `run_jobs`."""

    checkpoint: PathLike | None
    progress: bool


@dataclass(eq=False)
class _Slot:
    """A task, where its outcome is kept, and that outcome once it is known."""

    task: Task
    file: Path | None
    outcome: Outcome | Failure | None = None


def run_jobs(
    jobs: Sequence[Task],
    checkpoint: PathLike | None = None,
    progress: bool = True,
    **where: Unpack[Where],
) -> list[list[Outcome] | Failure]:
    """For each job, the outcomes of its tasks in their order, or else its first failure.

    A checkpoint is a folder with one file for each finished task. A file's name is a digest of
    what the outcome depends on, so comparisons may share a folder.
    """
    if checkpoint is not None:
        if Path(checkpoint).is_file():
            raise NotADirectoryError(f"checkpoint must be a folder, but {checkpoint} is a file")
        Path(checkpoint).mkdir(parents=True, exist_ok=True)
    shared: dict[str, _Slot] = {}
    digests = [_digest(job) for job in jobs]  # all before any policy has played, and so changed
    slots = [
        _slots(job, known, checkpoint, shared) for job, known in zip(jobs, digests, strict=True)
    ]
    left = list(dict.fromkeys(slot for job in slots for slot in job if slot.outcome is None))
    if left:
        finished = run_tasks(Task.run, [slot.task for slot in left], **where)
        with closing(finished), progress_bar("playing episodes", len(left), progress) as advance:
            for place, outcome in finished:
                slot = left[place]
                slot.outcome = outcome
                if slot.file is not None and isinstance(outcome, Outcome):
                    with atomic_path(slot.file) as temporary:
                        temporary.write_text(json.dumps(vars(outcome)), "utf-8")
                advance()
    return list(map(_collected, slots))


def _digest(job: Task) -> Digest | None:
    policy = job.player and job.player.policy
    return digest([_CHECKPOINT_VERSION, own_source(), job.venue.identity, policy])


def _slots(
    job: Task, known: Digest | None, folder: PathLike | None, shared: dict[str, _Slot]
) -> list[_Slot]:
    """The job's tasks, with the outcomes that the checkpoint has."""
    if known is None:
        if folder is not None:
            message = "a policy or keyword that cannot be pickled is left out of the checkpoint"
            warnings.warn(message, stacklevel=2)
        return [_Slot(task, None) for task in job.split()]
    slots = []
    for task in job.split():
        name = f"{known.text[:24]}-{task.seeds[0]}-{task.seeds[-1]}.json"
        file = None if folder is None else Path(folder, name)
        slot = _Slot(task, file, _read(file, len(task.seeds)))
        slots.append(slot if known.has_users_code else shared.setdefault(name, slot))
    if known.has_users_code and folder is not None and not _still_holds(slots):
        for file in Path(folder).glob(f"{known.text[:24]}-*.json"):
            file.unlink(missing_ok=True)
        return [replace(slot, outcome=None) for slot in slots]
    return slots


def _still_holds(slots: list[_Slot]) -> bool:
    """Whether one saved episode comes out the same today. Code may read files, or draw lots."""
    for slot in slots:
        if isinstance(slot.outcome, Outcome):
            today = replace(slot.task, seeds=slot.task.seeds[:1]).run()
            return isinstance(today, Outcome) and np.allclose(
                _figures(today), _figures(slot.outcome), rtol=1e-12, atol=0
            )
    return False  # files of other seeds cannot be tried, and must not mix with today's


def _figures(outcome: Outcome) -> list[float]:
    return [value for name, value in outcome.episodes[0].items() if name != "decision_seconds"]


def _collected(slots: list[_Slot]) -> list[Outcome] | Failure:
    failure = next((slot.outcome for slot in slots if isinstance(slot.outcome, Failure)), None)
    if failure is None:
        return [slot.outcome for slot in slots if isinstance(slot.outcome, Outcome)]
    # The fix may lie where no digest looks, and old episodes must not mix with new ones.
    for file in filter(None, (slot.file for slot in slots)):
        file.unlink(missing_ok=True)
    return failure


def _read(file: Path | None, episodes: int) -> Outcome | None:
    """A saved outcome. One that is missing or damaged is computed again."""
    try:
        outcome = Outcome(**json.loads(file.read_bytes())) if file else None
        return outcome if outcome and len(outcome.episodes) == episodes else None
    except (OSError, TypeError, ValueError):
        return None
