"""Copies of a recording's rounds up to the present, from which no later round can be reached.

Each copy is made once, and links to the one before it. So handing out the past costs the same in
every round, and all States share the copies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

Round = TypeVar("Round")


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class _Link(Generic[Round]):
    round: Round
    earlier: _Link[Round] | None


class Seen(Generic[Round]):
    """The first `count` rounds. `seen[t]` is round t."""

    def __init__(self, count: int, latest: _Link[Round] | None) -> None:
        self.count, self._latest = count, latest
        self._backwards: list[Round] = []

    def __getitem__(self, round: int) -> Round:
        back = self.count - 1 - range(self.count)[round]
        if back >= len(self._backwards):
            self._backwards = list(self._latest_first(2 * back + 1))
        return self._backwards[back]

    def _latest_first(self, steps: int) -> Iterator[Round]:
        link = self._latest
        while link is not None and steps:
            yield link.round
            link, steps = link.earlier, steps - 1

    def __reduce__(self) -> tuple[Callable[..., Seen[Round]], tuple[list[Round]]]:
        """A flat list, since pickle would recurse along the links."""
        return _linked, (list(self._latest_first(self.count))[::-1],)


def _linked(rounds: list[Round]) -> Seen[Round]:
    return RoundStore[Round]().first(len(rounds), rounds.__getitem__)


class RoundStore(Generic[Round]):
    """The copies that a scenario has made so far. They are left out of its pickle."""

    def __init__(self) -> None:
        self._links: dict[int, _Link[Round]] = {}  # by round, so that threads cannot disorder them

    def first(self, count: int, copy_of: Callable[[int], Round]) -> Seen[Round]:
        """The first `count` rounds; `copy_of(t)` makes those that are still missing."""
        links = self._links
        for round in range(len(links), count):
            links[round] = _Link(copy_of(round), links.get(round - 1))
        return Seen(count, links.get(count - 1))

    def __reduce__(self) -> tuple[type[RoundStore[Round]], tuple[()]]:
        return RoundStore, ()
