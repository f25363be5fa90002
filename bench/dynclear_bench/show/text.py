"""Keeping users' text as text, wherever it is shown."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from unicodedata import normalize

from dynclear_gym.files import PathLike, atomic_path

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")
"""What steers a terminal, and what is no character, which UTF-8 or an SVG picture cannot hold."""
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|$~&]")
_SHORT_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")  # which a spreadsheet shows as it is
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(t|ch|il|e|y|ust|r?uary|t?[eo]m?ber)?"
_NO_TEXT = re.compile(
    rf"[-=+@#].*|true|false|(?=.*\d)([-+\d\s.,:/%$€£¥()]|(?<=\d)[et]|[ap]m|{_MONTH})+",
    re.IGNORECASE | re.DOTALL,
)
"""A formula, an error, a truth value, or what a spreadsheet takes for a number or a date."""
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


def one_line(text: object, width: int | None = None) -> str:
    """Text without line breaks, and with a question mark for whatever cannot be shown."""
    line = _CONTROL.sub("?", " ".join(str(text).split()))
    return line if width is None or len(line) <= width else line[: width - 1] + "…"


def listing(words: Sequence[str]) -> str:
    """The words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def for_markdown(text: object) -> str:
    """Text for a paragraph or a table cell of Markdown."""
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text))


def for_latex(text: object) -> str:
    """Text for a cell of a LaTeX table."""
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def for_plot(text: object, width: int = 40) -> str:
    """At most `width` characters, which matplotlib neither reads as mathematics nor hides."""
    line = one_line(text, width)
    # A legend skips a label that starts with an underscore.
    return " " * line.startswith("_") + line.replace("$", r"\$")


def for_spreadsheet(value: object) -> object:
    """Text gets a leading ' if a spreadsheet would run or change it. Numbers pass unchanged."""
    if not isinstance(value, str) or _SHORT_NUMBER.fullmatch(value):
        return value
    return f"'{value}" if _NO_TEXT.fullmatch(normalize("NFKC", value).strip()) else value


def as_csv(table: pd.DataFrame) -> str:
    """The table without its index, and with every cell fit `for_spreadsheet`."""
    # With both characters as the line's end, the writer quotes a name that holds either.
    text = table.map(for_spreadsheet).to_csv(index=False, lineterminator="\r\n")
    return text.replace("\r\n", "\n")


def write_text(path: PathLike, text: str) -> None:
    """Write the whole file or nothing, in UTF-8."""
    # Excel takes a CSV file for UTF-8 only if it has the byte-order mark.
    marked = Path(path).suffix.lower() == ".csv" and not text.isascii()
    with atomic_path(path) as temporary:
        temporary.write_text(text, "utf-8-sig" if marked else "utf-8", "replace")
