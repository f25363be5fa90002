"""A progress bar on the terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress


@contextmanager
def progress_bar(label: str, total: int, wanted: bool = True) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one step. Nothing is shown unless stderr is a terminal."""
    console = Console(stderr=True)
    if not (wanted and console.is_terminal):
        yield lambda: None
        return
    # No refreshing thread: its CPU time would count as the policies'.
    with Progress(console=console, auto_refresh=False, transient=True) as bar:
        row = bar.add_task(escape(label), total=total)
        yield lambda: bar.update(row, advance=1, refresh=True)
