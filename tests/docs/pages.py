"""The Markdown pages, and the blocks of code in them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
_BLOCK = re.compile(
    r'^(<!-- not run -->\n)?( *)```(\w*)(?: title="(.*?)")?\n(.*?)^\2```$', re.M | re.S
)


class Block(NamedTuple):
    language: str
    file_name: str | None
    text: str
    line: int
    runs: bool


def blocks(text):
    for found in _BLOCK.finditer(text):
        marked, indent, language, file_name, body = found.groups()
        line = text.count("\n", 0, found.start(5))
        yield Block(language, file_name, re.sub(f"(?m)^{indent}", "", body), line, not marked)


def commands(text):
    """The words of each command in a shell block."""
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def prose(text):
    return _BLOCK.sub("", text)
