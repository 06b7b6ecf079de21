"""Flags made from the control file's own declarations. A flag overrides the file."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import click

from bgapest.case.options import Kind, Option


class _Number(click.ParamType):
    def __init__(self, kind: Kind) -> None:
        self.kind, self.name = kind, "n" if kind.type == "integer" else "x"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = int(value) if self.kind.type == "integer" else float(value)
            if math.isfinite(number) and abs(number) < 2**63 and (not self.kind.accepts or self.kind.accepts(number)):
                return number
        except (ValueError, OverflowError):
            pass
        self.fail(f"it is '{value}', but must be {self.kind.expected}.", param, ctx)


def declared_flags(options: Iterable[Option]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A flag that is not given comes as None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(list(options)):
            choices = option.kind.choices
            kind = click.Choice(choices, case_sensitive=False) if choices else _Number(option.kind)
            text = f"{option.help}  [default: {option.default}]"
            command = click.option(f"--{option.name.replace('_', '-')}", type=kind, help=text)(command)
        return command

    return decorate


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
