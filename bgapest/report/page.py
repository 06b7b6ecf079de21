"""A self-contained HTML page. Every piece of text is escaped here, and the page may load nothing."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from pathlib import Path

from matplotlib.figure import Figure

from bgapest.report.canvas import rendered, save

_MOST_ROWS = 300
_RANGE = re.compile(r"\d{4}-\d\d-\d\d|-?[\d.]+ to -?[\d.]+")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 960px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.8em } img { max-width: 100% } figure { margin: 1em 0 }
figcaption, .note { color: #555; font-size: 0.9em } table { border-collapse: collapse; margin: 1em 0; font-size: 0.9em }
th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #ddd; text-align: right; font-variant-numeric: tabular-nums }
th:first-child, td:first-child { text-align: left }
.good, .poor { padding: 0.6em 1em; margin: 0.5em 0; border-left: 6px solid #0072b2; background: #eef6fb }
.poor { border-color: #d55e00; background: #fdf2e9 }
td, th { overflow-wrap: break-word } .whole { white-space: nowrap }
@page { margin: 16mm 14mm; @bottom-center { content: counter(page) " / " counter(pages); font: 9pt sans-serif } }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; print-color-adjust: exact }
  figure, tr, .good, .poor { break-inside: avoid } h2, h3, h3 + p { break-after: avoid }
  img { max-height: 225mm } th, td { padding: 0.15em 0.4em }
}
"""


def _with_code(text: str) -> str:
    """Escape a text, and set the commands that it has in backticks as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


class Page:
    """A page that is built from top to bottom.

    With `figures`, a path such as folder/name.pdf, each figure is also saved there under its own name.
    """

    def __init__(self, title: str, figures: Path | None) -> None:
        self._title = escape(title)
        self._figures = figures
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, level: int = 2) -> None:
        """Add a heading."""
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str, kind: str = "plain") -> None:
        """Add a paragraph, which is "plain" or a "note"."""
        self._parts.append(f'<p class="{kind}">{_with_code(text)}</p>')

    def verdict(self, good: bool, lead: str, text: str) -> None:
        """Add a coloured box, whose `lead` is in bold."""
        self._parts.append(
            f'<p class="{"good" if good else "poor"}"><strong>{escape(lead)}</strong> {_with_code(text)}</p>'
        )

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]], count: int = 0, least: int = 0) -> None:
        """Add a table.

        `count` is the number of rows, if it may be too many to show. The first `least` are shown in any case.
        """
        most = max(_MOST_ROWS, least)
        lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
        lines += ["".join(map(_cell, row)) for row in islice(rows, most)]
        head, *body = (f"<tr>{line}</tr>" for line in lines)
        self._parts.append("\n".join([f"<table><thead>{head}</thead>", *body, "</table>"]))
        if count > most:
            self.paragraph(f"These are the first {most} of {count}.", "note")

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        """Add a figure with its caption."""
        if self._figures:
            self._figures.parent.mkdir(exist_ok=True)
            save(figure, self._figures.with_stem(name))
        data = base64.b64encode(rendered(figure, "png", 100)).decode()
        image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def html(self) -> bytes:
        """Give the whole page."""
        head = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{self._title}</title><style>{_STYLE}</style></head><body>",
        ]
        return "\n".join([*head, *self._parts, "</body></html>\n"]).encode(errors="replace")


def _cell(value: object) -> str:
    """Give a table's cell. A date or a range stays on one line."""
    text = _shown(value)
    if _RANGE.fullmatch(text):
        return f'<td class="whole">{text}</td>'
    return f"<td>{text}</td>"


def _shown(value: object) -> str:
    if isinstance(value, float):
        if value != value:
            return "-"
        return f"{value:.5g}"
    return escape(str(value))
