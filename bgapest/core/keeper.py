"""A base for objects that keep what others have worked out from them, for as long as they live."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Kept = TypeVar("Kept")


class Keeper:
    """A holder of dear results, by key."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Drop all the results."""
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Give the result under a key, and `make` it first if there is none."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]
