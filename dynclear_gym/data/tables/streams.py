"""From a file to blocks of UTF-8 lines: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.tables import code_pages

FIRST_BLOCK, BLOCK = 2**20, 2**23
MAX_LINE = 2**28
_COMPRESSED: dict[bytes, ModuleType] = {
    b"\x1f\x8b": gzip,
    b"BZh[1-9]1AY": bz2,
    b"\xfd7zXZ\x00": lzma,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The content of a file, which may be compressed or be the one member of a zip archive."""
    file = path.open("rb")
    stream: IO[bytes] = file
    try:
        with file, ExitStack() as stack:
            start = file.peek(8)
            if start.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(_only_member(archive, path)))
            for magic, module in _COMPRESSED.items():
                if re.match(magic, start):
                    stream = stack.enter_context(module.open(stream))
            yield stream
    except (EOFError, zlib.error, lzma.LZMAError, OSError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path.name} is damaged or cut short ({error}); copy it again") from None


def _only_member(archive: zipfile.ZipFile, path: Path) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", name)]
    if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
        raise ValueError(f"{path.name} is an archive of {some(names)}; unpack it first")
    return names[0]


def text_blocks(path: Path, encoding: str | None, ledger: Ledger) -> Generator[bytes, None, None]:
    """The text of a file as UTF-8, in blocks that end with a line."""
    with open_bytes(path) as stream:
        encoding = marked_encoding(stream.read(64)) or encoding
        stream.seek(0)
        if encoding is not None:
            text = io.TextIOWrapper(stream, encoding, newline="")
            try:
                yield from _blocks(lambda size: text.read(size).encode(), path)
            except UnicodeError as error:
                raise ValueError(
                    f"{path.name} is not {encoding} text ({error}); name the right one, as "
                    'encoding="cp1252", or save it as UTF-8'
                ) from None
            return
        code_page = None
        for block in _blocks(stream.read, path):
            if block.isascii() or (code_page is None and code_pages.is_utf8(block)):
                yield block
                continue
            try:
                code_page = code_page or _code_page(block, path, ledger)
                yield code_pages.decode(block, code_page).encode()
            except UnicodeError:
                raise _unclear(path) from None


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes of a file show it."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > 0.7 * len(zeros) and start.count(0) == zeros.count(0):
            return encoding
    return None


def _blocks(read: Callable[[int], bytes], path: Path) -> Iterator[bytes]:
    rest = read(FIRST_BLOCK).removeprefix(codecs.BOM_UTF8)
    more = read(1)
    while more:
        end = rest.rfind(b"\n") + 1 or rest.rfind(b"\r") + 1
        if end:
            yield rest[:end]
        elif len(rest) > MAX_LINE:
            raise ValueError(f"{path.name} has a line of over {MAX_LINE // 2**20} MB; split it")
        rest, more = b"".join((rest[end:], more, read(BLOCK))), read(1)
    if rest:
        yield rest


def _code_page(block: bytes, path: Path, ledger: Ledger) -> str:
    pages, cell = code_pages.guess(block)
    readings = [f"{page} gives {code_pages.decode(cell, page)!r:.40}" for page in pages]
    if len(pages) != 1:
        raise _unclear(path, f" ({' and '.join(readings)})" if pages else "")
    ledger.note(f"{path.name} is not UTF-8: {readings[0]}; if that is wrong, set encoding")
    return pages[0]


def _unclear(path: Path, readings: str = "") -> ValueError:
    return ValueError(
        f"{path.name} is not UTF-8 text, and its encoding is unclear{readings}; "
        'name it, as encoding="cp1252", or save the file as UTF-8'
    )
