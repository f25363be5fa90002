"""Commands that a message suggests, quoted so that the user can paste them."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable

_SPECIAL_ON_WINDOWS = re.compile(r"[,;&|<>()^{}@$'`]")  # to cmd or to PowerShell


def command_line(words: Iterable[object]) -> str:
    """The words as one line for a POSIX shell or, on Windows, for cmd and PowerShell."""
    listed = list(map(str, words))
    return " ".join(map(_for_windows, listed)) if sys.platform == "win32" else shlex.join(listed)


def _for_windows(word: str) -> str:
    quoted = subprocess.list2cmdline([word])
    is_bare = not quoted.startswith('"')
    return f'"{quoted}"' if is_bare and _SPECIAL_ON_WINDOWS.search(word) else quoted
