"""The parts of a report: one HTML page that has no script, and loads nothing."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynclear_bench.show.prose import sentence


def document(title: str, opening: Iterable[str], sections: Iterable[str], lead: str = "") -> str:
    """The page. The title and the opening's paragraphs are plain text, and the rest is HTML."""
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(title),
        opening=lead + "\n".join(f"<p>{escape(text)}</p>" for text in opening),
        sections="\n".join(filter(None, sections)),
    )


def section(heading: str, html: str) -> str:
    return f"<h2>{escape(heading)}</h2>\n{html}"


def bullets(heading: str, items: Iterable[str]) -> str:
    """A section that lists plain texts; nothing if there are none."""
    lines = [f"<li>{escape(item)}</li>" for item in items]
    return section(heading, "\n".join(["<ul>", *lines, "</ul>"])) if lines else ""


def reading(lines: Iterable[str]) -> str:
    """A section with the lines of a reader's report, as sentences."""
    notes = (
        sentence(line.removeprefix("Note: "))
        if line.startswith("Note: ")
        else re.sub(r"^ +([\d,]+)  (.*)", r"Rows dropped, \2: \1.", line)
        for line in lines
    )
    return bullets("How the data were read", notes)


def picture(heading: str, draw: Callable[[Axes], object], height: float, caption: str = "") -> str:
    """A section with what `draw` puts on new axes. The height is in inches."""
    figure, image = Figure((9, height), layout="constrained"), io.BytesIO()
    # Names go into the picture as text, so the browser draws those that matplotlib's font lacks.
    style: Any = {"svg.hashsalt": "dynclear", "svg.fonttype": "none"}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        draw(figure.add_subplot())
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    below = f"\n<p><small>{escape(caption)}</small></p>" if caption else ""
    return section(heading, f'<img alt="{escape(heading)}" src="{source}">{below}')
