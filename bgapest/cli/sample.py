"""`bgapest sample` and `bgapest mds`."""

import re
from pathlib import Path
from typing import Any

import click

from bgapest.case.sampling_options import SAMPLING_OPTIONS
from bgapest.cli.method_flags import declared_flags, given
from bgapest.cli.reporting import reporting
from bgapest.cli.run_flags import run_flags, run_options


@click.command()
@click.argument("case")
@declared_flags(SAMPLING_OPTIONS)
@click.option("--tag", default="", metavar="WORD", help="Write CASE.WORD.samples.csv, to keep several ensembles.")
@click.option("--resume", is_flag=True, help="Carry on from the saved state, if there is one.")
@run_flags
def sample(case: str, tag: str, resume: bool, **flags: Any) -> None:
    """Draw parameter fields from the posterior, into CASE.samples.csv."""
    if not re.fullmatch(r"[\w-]{0,50}", tag):
        raise click.UsageError("--tag takes up to 50 letters, digits, '-' and '_'")
    with reporting(resumable=True) as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate import read_as_saved
        from bgapest.jobs.sample import sample

        options = run_options(flags)
        sample(read_as_saved(find_case(case), {}), given(flags), options, resume, tag, console)


@click.command()
@click.argument("ensembles", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--log", is_flag=True, help="Measure distances between the logs of the values.")
@click.option("--out", type=click.Path(path_type=Path), metavar="STEM", help="[default: the first file's name + .mds]")
def mds(ensembles: tuple[Path, ...], log: bool, out: Path | None) -> None:
    """Map ensembles by multidimensional scaling, into STEM.csv and STEM.png.

    Give CASE.samples.csv files to compare parameters, or CASE.samples.obs.csv files for simulated observations.
    """
    with reporting() as console:
        from bgapest.jobs.mds import map_ensembles

        map_ensembles(ensembles, log, out or ensembles[0].with_suffix(".mds"), console)
