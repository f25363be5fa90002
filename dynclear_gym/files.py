"""Writing files so that an interrupt or an error never leaves half of one."""

from __future__ import annotations

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> None:
    """Raise now if `atomic_path` could not write this file after a long run. Changes nothing."""
    target = _file(path)
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
        if target.exists() and os.access(target, os.W_OK):
            target.open("ab").close()  # Windows refuses while Excel has the file open
    except OSError as error:
        raise type(error)(
            f"cannot write {target}: {error.strerror}; close it if a program such as Excel has it "
            "open, or choose another path"
        ) from None


def _file(path: PathLike) -> Path:
    if Path(path).is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the path of a file")
    return Path(path)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it if the block ends without error.

    The temporary name keeps the suffix, for writers that choose a format by it.
    """
    target = _file(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
