"""One row of measurements, whose cells may come from several tables."""

from dataclasses import dataclass
from typing import NamedTuple

from bgapest.core.errors import InputError, quoted
from bgapest.text.spreadsheets import Spreadsheet

# The columns that say where a site is.
PLACE = ("x", "y", "row", "column", "cell", "layer", "elevation", "screen_top", "screen_bottom")
FEATURES = ("reach", "lake", "well")
NO_VALUE = ("", "na", "nan", "n/a", "#n/a")


@dataclass(eq=False)
class Column:
    """A column of a table. `day_first` is the order of day and month in its dates, if they show one."""

    sheet: Spreadsheet
    heading: str
    unit: str = ""
    day_first: bool | None = None


class Cell(NamedTuple):
    """A cell that is not empty."""

    text: str
    column: Column
    line: int

    def number(self) -> float:
        """Read the cell as a number."""
        return self.column.sheet.number(self.text, self.line, self.column.heading)


class Row(dict[str, Cell]):
    """One row's filled cells, by the keys of `HEADINGS`. `place` names its file and line."""

    def __init__(self, place: str, cells: dict[str, Cell]) -> None:
        super().__init__(cells)
        self.place = place

    def text(self, key: str) -> str:
        """Give a cell's text, which is empty if the row lacks it."""
        if key in self:
            return self[key].text
        return ""

    def has(self, *keys: str) -> bool:
        """Whether any of these cells is filled."""
        return any(key in self for key in keys)

    def needed(self, key: str) -> Cell:
        """Give a cell that must be filled."""
        if key not in self:
            raise InputError(f"{quoted(key)} is empty; fill it in")
        return self[key]

    def index(self, key: str, most: int) -> int:
        """Read a cell that counts from 1 to `most`, and give its position from 0."""
        value = self.needed(key).number()
        if value != int(value) or not 1 <= value <= most:
            raise InputError(f"{key} {quoted(self.text(key))} does not exist; it must be a whole number, 1 to {most}")
        return int(value) - 1
