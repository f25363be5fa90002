"""Finished batches on disk, and how far they are trusted.

A checkpoint is a folder with one file for each batch. A file's name is a digest of what the outcome
depends on, so comparisons may share a folder.
"""

import hashlib
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynclear_bench.play.fingerprint import digest, fingerprint, own_source
from dynclear_bench.play.tasks import Outcome, SeedBatch
from dynclear_gym.files import PathLike, atomic_path

VERSION = 4


class Checkpoint:
    """The files of one job. Make it before any policy has played, and so changed.

    Attributes:
        name: the job's digest, or None if it has none.
        is_trusted: whether the digest sees all that the outcome depends on.
    """

    def __init__(self, job: SeedBatch, folder: PathLike | None) -> None:
        self._policy = job.player and (job.player.by_seed or job.player.policy)
        found = digest([VERSION, own_source(), job.venue.identity, self._policy])
        self.name = found.text[:24] if found else None
        self.is_trusted = bool(found and not found.has_users_code and job.is_built_in)
        self.is_trusted &= job.venue.own is None
        self._folder = Path(folder) if folder is not None and found else None
        if folder is not None and not found:
            message = "a policy or keyword that cannot be pickled is left out of the checkpoint"
            warnings.warn(message, stacklevel=2)

    def load(self, batches: list[SeedBatch]) -> list[Outcome | None]:
        """Each batch's saved outcome, if it has one that still holds."""
        saved = list(map(self._read, batches))
        if self.is_trusted or self._folder is None:
            return saved
        if found := [pair for pair in zip(batches, saved, strict=True) if pair[1]]:
            before, (batch, outcome) = fingerprint(self._policy), found[0]
            today = replace(batch, seeds=batch.seeds[:1]).run()
            holds = isinstance(today, Outcome) and _start_alike(today, outcome or today)
            if fingerprint(self._policy) != before and not (holds and all(saved)):
                warnings.warn(
                    "a policy changes as it plays, so this resumed run can differ from an "
                    "unbroken one; to avoid that, give a new folder as the checkpoint",
                    stacklevel=2,
                )
            if holds:
                return saved
        self.clear()  # files of other seeds cannot be tried, and must not mix with today's
        return [None] * len(batches)

    def save(self, batch: SeedBatch, outcome: Outcome) -> None:
        if file := self._file(batch):
            parts = {"version": VERSION, **vars(outcome)}
            with atomic_path(file) as temporary:
                temporary.write_text(json.dumps(parts | {"checksum": _checksum(file, parts)}))

    def clear(self) -> None:
        for file in self._folder.glob(f"{self.name}-*.json") if self._folder else ():
            file.unlink(missing_ok=True)

    def _file(self, batch: SeedBatch) -> Path | None:
        first, last = batch.seeds[0], batch.seeds[-1]
        return self._folder and self._folder / f"{self.name}-{first}-{last}.json"

    def _read(self, batch: SeedBatch) -> Outcome | None:
        """None if the file is missing or damaged."""
        if (file := self._file(batch)) is None:
            return None
        try:
            parts = dict(json.loads(file.read_bytes()))
            is_whole = parts.pop("checksum") == _checksum(file, parts)
            return Outcome(parts["episodes"], parts["rounds"], parts["nodes"]) if is_whole else None
        except (OSError, KeyError, TypeError, ValueError):
            return None


def _checksum(file: Path, parts: dict[str, object]) -> str:
    return hashlib.sha256(json.dumps([file.name, parts]).encode()).hexdigest()


def _start_alike(*outcomes: Outcome) -> bool:
    """Whether the first episodes of two outcomes have the same figures, but for the times."""
    ours, theirs = (
        [value for name, value in one.episodes[0].items() if name != "decision_seconds"]
        for one in outcomes
    )
    return np.allclose(ours, theirs, rtol=1e-12, atol=0)
