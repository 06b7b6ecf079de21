"""What all figures share. They use no pyplot, so no window or global state is touched."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bgapest.text.paths import replacing

# Okabe and Ito's colours, which stay apart under colour blindness; markers tell series apart in grey too.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = "os^Dv<>Ph*X"


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.4) -> tuple[Figure, Any]:
    """Make a figure, and give it with its axes as a 2-D array. The size is each panel's, in inches."""
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def panel_grid(count: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    """Make a figure with so many panels, three to a row."""
    columns = min(count, 3)
    figure, grid = panels(-(-count // columns), columns, width, height + 0.6 / -(-count // columns))
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure, list(grid.flat[:count])


def shared_legend(figure: Figure, grid: list[Any]) -> None:
    """Put one legend above all of a figure's panels."""
    entries = {name: handle for axes in grid for handle, name in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(grid) + 1, 3), frameon=False)


def series(index: int) -> dict[str, Any]:
    """Give the colour and the marker for one of several series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def plain_log_ticks(axis: Any) -> None:
    """Set ticks such as 0.5, 1, 2 and 5, where matplotlib would write powers of ten."""
    low, high = axis.get_view_interval()
    subs = [1]
    if high < 10 * low:
        subs = list(range(1, 10))
    elif high < 300 * low:
        subs = [1, 2, 5]
    axis.set_major_locator(LogLocator(subs=tuple(subs)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def label(text: str, longest: int = 40) -> str:
    """Keep users' text from being read as mathematics, or from hiding a legend entry by a leading underscore."""
    if len(text) > longest:
        text = f"...{text[3 - longest :]}"
    text = "".join(character if character.isprintable() else "?" for character in text)
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")


def rendered(figure: Figure, form: str, dpi: int) -> bytes:
    """Give a figure as the bytes of an image file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as a glyph that the font lacks
        figure.savefig(buffer, format=form, dpi=dpi, metadata={"Software": None} if form == "png" else None)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's extension names."""
    with replacing(path) as file:
        file.write(rendered(figure, path.suffix[1:], 200))
