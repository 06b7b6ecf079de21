"""How an option is declared: once, for the reader, the flags and the docs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Kind:
    """`accepts` tests a whole array of numbers at once."""

    type: Literal["number", "integer", "choice", "name", "text", "bound"]
    expected: str
    accepts: Callable[[Any], Any] | None = None
    choices: tuple[str, ...] = ()

    def parsed(self, value: Any) -> float | str | None:
        """One value from a flag or from Python, or None if it will not do."""
        if self.choices:
            return str(value).lower() if str(value).lower() in self.choices else None
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            return None
        if not abs(number) < 2**63 or (self.accepts and not self.accepts(number)):
            return None
        if self.type != "integer":
            return number
        return int(value if str(value).isdecimal() else number) if number.is_integer() else None


def one_of(*allowed: int) -> Kind:
    expected = f"{', '.join(map(str, allowed[:-1]))} or {allowed[-1]}"
    return Kind("integer", expected, lambda values: sum(values == value for value in allowed) > 0)


def choice(*allowed: str) -> Kind:
    return Kind("choice", f"{', '.join(allowed[:-1])} or {allowed[-1]}", choices=allowed)


def between(lowest: int, highest: int) -> Kind:
    return Kind(
        "integer", f"a whole number, {lowest} to {highest}", lambda values: (values >= lowest) & (values <= highest)
    )


SHARE = Kind("number", "a number from 0 to below 1", lambda values: (values >= 0) & (values < 1))
FRACTION = Kind("number", "a number above 0, up to 1", lambda values: (values > 0) & (values <= 1))
NUMBER = Kind("number", "a finite number")
POSITIVE = Kind("number", "a number above 0", lambda values: values > 0)
NOT_NEGATIVE = Kind("number", "a number, 0 or more", lambda values: values >= 0)
NOT_ZERO = Kind("number", "a number other than 0", lambda values: values != 0)
INTEGER = Kind("integer", "a whole number")
COUNT = Kind("integer", "a whole number, 1 or more", lambda values: values >= 1)
BUDGET = Kind("integer", "a whole number, 0 or more", lambda values: values >= 0)
SWITCH = one_of(0, 1)
NAME = Kind("name", "a name")
TEXT = Kind("text", "text")
BOUND = Kind("bound", "a number, an infinity or none")
REQUIRED = None


@dataclass(frozen=True)
class Option:
    """A name that ends in `<k>` stands for a numbered series. `default` may be a phrase, if the reader supplies it."""

    name: str
    kind: Kind
    default: float | str | None
    help: str
    alias: str = ""

    @property
    def plain_default(self) -> float | str | None:
        """None in place of a phrase."""
        return None if isinstance(self.default, str) and self.default not in self.kind.choices else self.default

    def matches(self, key: str) -> bool:
        stem, series, _ = self.name.lower().partition("<k>")
        if series:
            return key.startswith(stem) and key[len(stem) :].isdecimal()
        return key in (stem, self.alias)
