"""`bgapest sample` and `bgapest mds`."""

from pathlib import Path
from typing import Any

import click

from bgapest.cli.flags import declared_flags, given
from bgapest.cli.reporting import reporting
from bgapest.jobs.run_options import RUN_OPTIONS, TAG, split_run_options
from bgapest.sampling.samplers import SAMPLING_OPTIONS


@click.command()
@click.argument("case")
@declared_flags([*SAMPLING_OPTIONS, TAG])
@click.option("--resume", is_flag=True, help="Carry on from the saved state, if there is one.")
@declared_flags(RUN_OPTIONS)
def sample(case: str, tag: str | None, resume: bool, **flags: Any) -> None:
    """Draw parameter fields from the posterior, into CASE.samples.csv."""
    with reporting(resumable=True) as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.sample import sample
        from bgapest.jobs.sample_files import SamplesOnDisk

        options, flags = split_run_options(given(flags))
        checked = read_as_saved(find_case(case), {})
        sample(checked, flags, options, resume, console, SamplesOnDisk(checked, tag or ""))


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
