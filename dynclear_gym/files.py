"""Writing files so that an interrupt or an error never leaves half of one."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


def require_other_than(path: PathLike, inputs: Iterable[object]) -> None:
    """Raise if to write `path` would replace one of the files among the `inputs`."""
    target = _file(path)
    files = (file for file in inputs if isinstance(file, Path) and file.exists())
    if target.exists() and any(map(target.samefile, files)):
        raise ValueError(f"to save as {path} would replace the data; choose another name")


def _file(path: PathLike) -> Path:
    """The file that is meant: "~" is the home folder, and a symbolic link stands for its target."""
    target = Path(path).expanduser()
    target = Path(os.path.realpath(target)) if target.is_symlink() else target
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the path of a file")
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is a pipe or a device; give the path of a file")
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it if the block ends without error.

    The temporary name keeps the suffix, for writers that choose a format by it. A file that is
    replaced keeps its permissions.
    """
    target = _file(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        if target.exists():
            temporary.touch(0o600)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # there is no such file yet, or the disk knows no permissions
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
