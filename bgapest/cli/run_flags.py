"""The flags that say how to run the model. Every command that runs it takes them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

MAX_WORKERS = 10_000


class Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value} is not a number.", param, ctx)
        return seconds


_FLAGS = (
    click.option("--workers", type=click.IntRange(1, MAX_WORKERS), default=1, metavar="N", show_default=True,
                 help="Model runs at a time, each in its own copy of the working folder."),
    click.option("--worker-dir", type=click.Path(file_okay=False, path_type=Path), metavar="DIR",
                 help="Where those copies go.  [default: beside the working folder]"),
    click.option("--retries", type=click.IntRange(0), default=2, metavar="N", show_default=True,
                 help="How often a failed run is repeated."),
    click.option("--timeout", type=Seconds(0, 1e9, min_open=True), metavar="S",
                 help="End a run after this many seconds.  [default: never]"),
)  # fmt: skip


def run_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command
