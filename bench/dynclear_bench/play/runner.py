"""Running jobs in small batches, each only once, with a progress bar and a checkpoint."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Unpack

from dynclear_baselines import run_tasks
from dynclear_baselines.parallel import Where
from dynclear_bench.play.checkpoint import Checkpoint
from dynclear_bench.play.tasks import Failure, Outcome, SeedBatch
from dynclear_bench.show.progress import tracked
from dynclear_gym.files import PathLike


class How(Where, total=False):
    """The keywords of `run_jobs`."""

    checkpoint: PathLike | None
    progress: bool


class Finished(NamedTuple):
    """A job's outcomes in order, and whether some rest on saved files that were only sampled."""

    outcomes: list[Outcome]
    is_resumed: bool


@dataclass(eq=False)
class _Slot:
    """A batch, where its outcome is kept, and that outcome once it is known."""

    batch: SeedBatch
    files: Checkpoint
    outcome: Outcome | Failure | None


def run_jobs(
    jobs: Sequence[SeedBatch],
    checkpoint: PathLike | None = None,
    progress: bool = True,
    **where: Unpack[Where],
) -> list[Finished | Failure]:
    """For each job, the outcomes of its batches, or else its first failure.

    Jobs share work only if they play equal built-in policies under equal settings.
    """
    if checkpoint is not None:
        checkpoint = Path(checkpoint).expanduser()
        if checkpoint.is_file():
            raise NotADirectoryError(f"checkpoint must be a folder, but {checkpoint} is a file")
        checkpoint.mkdir(parents=True, exist_ok=True)
    shared: dict[object, _Slot] = {}
    slots, resumed = [], []
    for job, files in zip(jobs, _checkpoints(jobs, checkpoint), strict=True):
        batches = job.split()
        saved = files.load(batches)
        resumed.append(any(saved) and not files.is_trusted)
        whose = files.name or files
        pairs = zip(batches, saved, strict=True)
        slots.append([shared.setdefault((whose, t.seeds), _Slot(t, files, s)) for t, s in pairs])
    if left := [slot for slot in shared.values() if slot.outcome is None]:
        with closing(run_tasks(SeedBatch.run, [slot.batch for slot in left], **where)) as finished:
            for place, outcome in tracked(finished, "playing episodes", len(left), progress):
                left[place].outcome = outcome
                if isinstance(outcome, Outcome):
                    left[place].files.save(left[place].batch, outcome)
    return list(map(_collected, slots, resumed))


def _checkpoints(jobs: Sequence[SeedBatch], folder: PathLike | None) -> list[Checkpoint]:
    """Policies whose digests happen to be equal still get files of their own."""
    checkpoints, seen = [Checkpoint(job, folder) for job in jobs], Counter[str]()
    for job, files in zip(jobs, checkpoints, strict=True):
        if files.name and not job.is_built_in:
            seen[files.name] += 1
            files.name += f".{seen[files.name]}"
    return checkpoints


def _collected(slots: list[_Slot], is_resumed: bool) -> Finished | Failure:
    outcomes = [slot.outcome for slot in slots]
    if failure := next((one for one in outcomes if isinstance(one, Failure)), None):
        # The fix may lie where no digest looks, and old episodes must not mix with new ones.
        slots[0].files.clear()
        return failure
    return Finished([one for one in outcomes if isinstance(one, Outcome)], is_resumed)
