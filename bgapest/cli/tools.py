"""`bgapest check`, `worth`, `report`, `import` and `export`."""

from pathlib import Path
from typing import Any

import click

from bgapest.cli.flags import declared_flags, given
from bgapest.cli.reporting import reporting
from bgapest.inversion.methods import METHOD_OPTIONS
from bgapest.jobs.run_options import RUN_OPTIONS, WORTH_OPTIONS, split_run_options

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("case")
@click.option(
    "--run", is_flag=True, help="Also run the model 7 times, to estimate the whole time and measure its noise."
)
@click.option("--jacobian", is_flag=True, help="Also check DerivCommand against differences, in 7 model runs.")
@declared_flags(METHOD_OPTIONS)
@declared_flags(RUN_OPTIONS)
def check(case: str, run: bool, jacobian: bool, **flags: Any) -> None:
    """Find a case's faults, and say what running it will cost."""
    with reporting() as console:
        from bgapest.case.reader import find_case, read_case
        from bgapest.jobs.check import check

        options, flags = split_run_options(given(flags))
        check(read_case(find_case(case), flags), options, run, jacobian, console)


@click.command()
@click.argument("case")
@click.option(
    "--figures", type=click.Choice(["png", "pdf"], case_sensitive=False), help="Also save each figure in CASE.figures/."
)
def report(case: str, figures: str | None) -> None:
    """Write CASE.report.html, for a run that is over or under way."""
    with reporting() as console:
        from bgapest.core.extras import require

        require("plot", "the report", "matplotlib")
        from bgapest.jobs.report import report

        report(case, figures, console)


@click.command("import")
@click.argument("pst", metavar="FILE.pst")
@click.option("--pilot-points", type=_FILE, multiple=True, help="A pilot-point file or its template. May be repeated.")
@click.option("--coordinates", type=_FILE, multiple=True, help="A CSV table of parnme, x, y and z. May be repeated.")
@click.option("--no-bounds", is_flag=True, help="Leave the parameters' bounds out.")
@click.option("--force", is_flag=True, help="Overwrite FILE.bgp.")
def import_(
    pst: str, pilot_points: tuple[Path, ...], coordinates: tuple[Path, ...], no_bounds: bool, force: bool
) -> None:
    """Write FILE.bgp from a PEST control file."""
    with reporting() as console:
        from bgapest.jobs.exchange import import_case

        import_case(pst, pilot_points, coordinates, not no_bounds, force, console)


@click.command()
@click.argument("case")
@click.option("--force", is_flag=True, help="Overwrite files in CASE.export/ that you have made or changed.")
def export(case: str, force: bool) -> None:
    """Hand the estimate to PEST++, pyemu or MODFLOW, in CASE.export/."""
    with reporting() as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.exchange import export_case

        export_case(read_as_saved(find_case(case), {}), force, console)


@click.command()
@click.argument("case")
@declared_flags(WORTH_OPTIONS)
def worth(case: str, **flags: Any) -> None:
    """Say what the data do for each forecast, and what to measure next.

    It makes no model run, and writes CASE.worth.csv.
    """
    with reporting() as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.finished import load_finished
        from bgapest.jobs.worth import worth, write_worth

        checked = read_as_saved(find_case(case), {})
        write_worth(checked, worth(load_finished(checked, "data worth"), given(flags), console), console)
