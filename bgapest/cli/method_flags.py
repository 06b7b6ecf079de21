"""Flags made from the control file's own declarations. A flag overrides the file."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from bgapest.core.options import SWITCH, Kind, Option


class _Number(click.ParamType):
    def __init__(self, kind: Kind) -> None:
        self.kind, self.name = kind, "n" if kind.type == "integer" else "x"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = self.kind.parsed(value)
        if number is None:
            self.fail(f"it is '{value}', but must be {self.kind.expected}.", param, ctx)
        return number


def declared_flags(options: Iterable[Option]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A flag that is not given comes as None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(list(options)):
            choices = option.kind.choices
            kind = click.Choice(choices, case_sensitive=False) if choices else _Number(option.kind)
            name, text = option.name.replace("_", "-"), f"{option.help}  [default: {option.default}]"
            if option.kind is SWITCH:
                command = click.option(f"--{name}/--no-{name}", default=None, help=option.help)(command)
            else:
                command = click.option(f"--{name}", type=kind, help=text)(command)
        return command

    return decorate


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: int(value) if isinstance(value, bool) else value for name, value in flags.items() if value is not None
    }
