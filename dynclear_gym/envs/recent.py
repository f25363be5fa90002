"""A cache of what was made for the latest tasks."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class Recent(dict[Key, Value]):
    """A dict that forgets its oldest entry beyond `room`, and all of them when it is pickled."""

    def __init__(self, room: int) -> None:
        self.room = room

    def keep(self, key: Key, value: Value) -> Value:
        self[key] = value
        if len(self) > self.room:
            del self[next(iter(self))]
        return value

    def __reduce__(self) -> tuple[object, ...]:
        return Recent, (self.room,)


def room_for(n_nodes: int) -> int:
    """How many scenarios or rules are kept. Each may hold a number for every pair of nodes."""
    return min(4096, 1 + 2**22 // n_nodes**2)
