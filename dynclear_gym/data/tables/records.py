"""Files of nested records: JSON Lines, a JSON array, and MongoDB's BSON.

A column is the dotted path of a field, as in `payment.actor.id`.
"""

import json
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias, cast

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.tables.source import Batch, Reading, Source, in_batches
from dynclear_gym.data.tables.streams import MAX_LINE, open_bytes, text_blocks

_HEADER_RECORDS, _DEPTH = 1_000, 6
_Numbered: TypeAlias = Generator[tuple[int, dict[str, object]], None, None]


class Records(Source):
    """The header is every field of the first thousand records."""

    unit = "record"
    decimal = "."

    def __init__(self, path: Path, reading: Reading, ledger: Ledger) -> None:
        if reading.header is not None:
            raise ValueError(f"the records of {path.name} name their own fields; leave header out")
        self.path, self.encoding, self.ledger = path, reading.encoding, ledger
        with closing(self.records()) as records:
            first = islice(records, _HEADER_RECORDS)
            self.paths = list({path: None for _, record in first for path in _paths(record, ())})
        self.header = [".".join(path) for path in self.paths]

    @abstractmethod
    def records(self) -> _Numbered:
        """A generator of each record's number and fields."""

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        paths = [self.paths[position] for position in positions]
        return in_batches(
            (number, *[_field(record, path) for path in paths]) for number, record in self.records()
        )


class Json(Records):
    """One object a line, or one array of objects."""

    def records(self) -> _Numbered:
        number = 0
        with closing(text_blocks(self.path, self.encoding, self.ledger)) as blocks:
            for block in blocks:
                if not number and block.lstrip().startswith(b"["):
                    yield from self._array(chain([block], blocks))
                    return
                self.unit, first = "line", number + 1
                for number, line in enumerate(block.splitlines(), first):
                    if line := line.strip().removeprefix(b"\xef\xbb\xbf"):
                        yield number, self._object(self._parsed(line, number), number)

    def _array(self, blocks: Iterator[bytes]) -> _Numbered:
        text = bytearray()
        for block in blocks:
            text += block
            if len(text) > MAX_LINE:
                raise ValueError(
                    f"{self.path.name} is one JSON array of over {MAX_LINE // 2**20} MB; "
                    "save it as JSON Lines, one object a line"
                )
        for number, record in enumerate(cast(list[object], self._parsed(bytes(text), 1)), 1):
            yield number, self._object(record, number)

    def _parsed(self, text: bytes, line: int) -> object:
        try:
            return json.loads(text.decode())
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"{self.path.name}, line {line + getattr(error, 'lineno', 1) - 1:,} is not valid "
                f"JSON ({getattr(error, 'msg', error)}); the file must hold one object a line, "
                "or one array of objects"
            ) from None

    def _object(self, record: object, number: int) -> dict[str, object]:
        if not isinstance(record, dict):
            raise ValueError(
                f"{self.path.name}, {self.unit} {number:,} must be a JSON object, "
                f"but is {record!r:.60}"
            )
        return record


class Bson(Records):
    """A collection as `mongodump` writes it."""

    def records(self) -> _Numbered:
        try:
            import bson
            from bson import decode_file_iter  # another package called bson has no such function
        except ImportError:
            raise ImportError(
                f"{self.path.name} is a BSON dump, and reading one needs pymongo: "
                "pip install 'dynclear-gym[bson]'"
            ) from None

        number = 0
        options: bson.CodecOptions[dict[str, object]]
        options = bson.CodecOptions(unicode_decode_error_handler="replace")
        with open_bytes(self.path) as stream:
            try:
                for number, record in enumerate(decode_file_iter(stream, options), 1):
                    yield number, record
            except (bson.errors.BSONError, ValueError) as error:
                raise ValueError(
                    f"{self.path.name} is damaged or cut short at record {number + 1:,} "
                    f"({error}); copy it again"
                ) from None


def _paths(record: dict[str, object], above: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for key, value in record.items():
        if not key.startswith("$"):
            yield (*above, key)
            if isinstance(value, dict) and len(above) < _DEPTH:
                yield from _paths(value, (*above, key))


def _field(value: object, path: tuple[str, ...]) -> object:
    for key in path:
        if not isinstance(value, dict):
            return None
        value = value.get(key)
    # mongoexport wraps dates and long integers, as in {"$date": "..."}.
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    return value
