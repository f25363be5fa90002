"""Keeping users' text as text, wherever it is shown."""

from __future__ import annotations

import re
from collections.abc import Sequence
from unicodedata import normalize

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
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
    """Text without line breaks, and without the control characters that steer a terminal."""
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
