"""A progress bar on the terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

Item = TypeVar("Item")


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


def tracked(items: Iterable[Item], label: str, total: int, wanted: bool) -> Iterator[Item]:
    """The items, under a `progress_bar` that counts each when the next is asked for."""
    with progress_bar(label, total, wanted) as advance:
        for item in items:
            yield item
            advance()
