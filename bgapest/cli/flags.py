"""Flags made from the options' declarations. A flag overrides the control file."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from bgapest.core.options import SWITCH, Kind, Option, flag


class _Value(click.ParamType):
    name = "value"

    def __init__(self, kind: Kind) -> None:
        self.kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        parsed = self.kind.parsed(value)
        if parsed is None:
            self.fail(f"it is {value!r}, but {self.kind.requirement(value)}", param, ctx)
        return parsed


def declared_flags(options: Iterable[Option]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds a flag for each option. Pass the command's arguments through `given`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(list(options)):
            command = _flag(option)(command)
        return command

    return decorate


def _flag(option: Option) -> Callable[[Callable[..., None]], Callable[..., None]]:
    kind, name = option.kind, flag(option.name)
    if kind is SWITCH:
        return click.option(f"{name}/--no-{name[2:]}", default=None, help=option.help)
    return click.option(
        *[name, *[flag(option.alias)] * bool(option.alias), option.name],
        type=_Value(kind),
        metavar=option.metavar
        or (f"[{'|'.join(kind.choices)}]" if kind.choices else "N" if kind.type == "integer" else "X"),
        multiple=option.repeatable,
        help=option.help + f"  [default: {option.default}]" * (option.default != ""),
    )


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user gave."""
    return {
        name: int(value) if isinstance(value, bool) else value
        for name, value in flags.items()
        if value is not None and value != ()
    }
