"""What the user asks of a forecast."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.options import flag

BASE = "base"

# A simulation's or a control file's path, the word "base", or a function in place of the case's model.
Source = str | Callable[[Array], Any]

_NEEDS = {"reliability": "largest", "within": "capture", "drawdown": "minus"}
_FOR_MODFLOW = ("interpolate", "largest", "capture", "drawdown")


@dataclass(frozen=True)
class Choices:
    """The flags of `bgapest forecast`, apart from those that say how the model is run."""

    scenario: Sequence[Source] = (BASE,)
    at: Path | None = None
    minus: Source | None = None
    interpolate: bool = False
    samples: Path | None = None
    count: int | None = None
    seed: int | None = None
    largest: str = ""
    reliability: float = 0.95
    drawdown: float | None = None
    capture: str = ""
    within: float | None = None
    tag: str = ""

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "Choices":
        """Make them from checked flags. A flag that would have no effect is refused."""
        given = {field.name: flags[field.name] for field in fields(cls) if field.name in flags}
        for name, needed in _NEEDS.items():
            if name in given and needed not in given:
                raise InputError(f"{flag(name)} has no use without {flag(needed)}; add that, or leave it out")
        for name in given.keys() & {"at", "samples"}:
            given[name] = Path(given[name])
            if not given[name].is_file():
                raise InputError(f"{flag(name)} {given[name]}: there is no such file")
        choices = cls(**given)
        if choices.largest and not all(map(is_file, choices.scenario)):
            raise InputError("--largest scales the wells that a scenario has; name that simulation with --scenario")
        if choices.largest and not choices.at:
            raise InputError("--largest needs limits; give them in the column limit of a table, with --at")
        if choices.interpolate and not choices.at:
            raise InputError("--interpolate is for the x and y of a table; give that with --at")
        return choices

    def refuse_flags_for_modflow(self) -> None:
        """Refuse the flags that only an imported simulation can serve."""
        for name in _FOR_MODFLOW:
            if getattr(self, name):
                raise InputError(f"{flag(name)} needs a case that was imported from MODFLOW 6; leave it out")


def is_file(source: Source) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str) and source.lower() != BASE
