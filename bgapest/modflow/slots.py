"""Slots: the places in a package's text where each run writes a number."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bgapest.modflow.input_files import InputFile, around, words_of
from bgapest.text.numbers import parse_number

if TYPE_CHECKING:
    from bgapest.modflow.simulation import Simulation

SLOT = "\0"


@dataclass
class Slots:
    """A file's slots, in the order of its text.

    Each holds its `factors` entry times its one or two `sources` (parameters, or -1 for none). One that is among the
    `sums` holds the factor plus its source.
    """

    sources: list[tuple[int, int]] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    sums: list[bool] = field(default_factory=list)

    def new(self, sources: list[int], factor: float = 1.0, is_sum: bool = False) -> str:
        """Add a slot, and give the text that stands for it."""
        first, second = [*sources, -1, -1][:2]
        self.sources.append((first, second))
        self.factors.append(factor)
        self.sums.append(is_sum)
        return SLOT

    def in_place_of(self, line: str, column: int, sources: list[int], is_sum: bool = False) -> str:
        """Give a line with a slot for one of its numbers, which becomes the factor."""
        self.new(sources, number_in(line, column), is_sum)
        return with_slot_for(line, column)


def with_slot_for(line: str, column: int) -> str:
    """Give a line with a slot in place of one word."""
    before, after = around(line, column)
    return f"{before.rstrip()} {SLOT}{after}"


def with_slot_before(line: str, column: int) -> str:
    """Give a line with a slot put in before one word, or at its end."""
    before, _ = around(line, column)
    return f"{before.rstrip()} {SLOT} {line[len(before) :]}".rstrip(" ")


def number_in(line: str, column: int) -> float:
    """Give one word of a line as a number, or NaN if it is none, such as the name of a time series."""
    words = words_of(line)
    if column >= len(words):
        return float("nan")
    return parse_number(words[column].encode("utf-8", "surrogateescape"))


def period_lines(file: InputFile, simulation: "Simulation") -> dict[int, list[str]]:
    """Give the lines of each PERIOD block that MODFLOW will read, by its period from 0."""
    blocks = [block for block in file.blocks("period") if int(block.suffix[0]) <= len(simulation.period_ends)]
    return {int(block.suffix[0]) - 1: list(file.contents(block, simulation.folder)) for block in blocks}


def set_period_lines(file: InputFile, blocks: dict[int, list[str]]) -> None:
    """Replace all PERIOD blocks."""
    for block in reversed(file.blocks("period")):
        del file.lines[block.start : block.end + 1]
    at = max((block.end + 1 for block in file.blocks()), default=0)
    new = [["", f"BEGIN period {period + 1}", *lines, "END period"] for period, lines in blocks.items()]
    file.lines[at:] = [line for lines in new for line in lines]
