"""`bgapest check`, `worth`, `validate`, `report`, `import` and `export`."""

import math
from pathlib import Path
from typing import Any

import click

from bgapest.cli.flags import declared_flags, given
from bgapest.cli.reporting import reporting
from bgapest.inversion.methods import METHOD_OPTIONS
from bgapest.jobs.run_options import RUN_OPTIONS, SCENARIO_OPTIONS, VALIDATE_OPTIONS, WORTH_OPTIONS, split_run_options

# Those of `modflow.kinds`, which is too slow to import for every command.
MORE_KINDS = (
    *("k33", "storage", "recharge", "conductance", "recharge-by-period", "recharge-in-time", "pumping"),
    *("streambed", "lakebed", "boundary-head", "porosity", "dispersivity"),
)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("case")
@click.option(
    "--run",
    is_flag=True,
    help="Also run the model about 25 times: for the whole time, its noise, and data beyond the prior's reach.",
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
@click.option("--no-run", is_flag=True, help="For MODFLOW 6: do not make the one run for contours, budget and series.")
def report(case: str, figures: str | None, no_run: bool) -> None:
    """Write CASE.report.html, for a run that is over or under way."""
    with reporting() as console:
        from bgapest.core.extras import require

        require("plot", "the report", "matplotlib")
        from bgapest.jobs.report import report

        report(case, figures, console, may_run=not no_run)


@click.command("import")
@click.argument("source", metavar="FILE.pst|mfsim.nam")
@click.option(
    "--observed",
    type=_FILE,
    multiple=True,
    help="For MODFLOW 6: a table or a workbook of name, x, y, layer, time, value and sd. May be repeated.",
)
@click.option("--interpolate", is_flag=True, help="For MODFLOW 6: interpolate from the cells' centres to x and y.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FOLDER", help="For MODFLOW 6: a new folder for the case."
)
@click.option(
    "--estimate",
    type=click.Choice(MORE_KINDS, case_sensitive=False),
    multiple=True,
    help="For MODFLOW 6: estimate this as well as K. May be repeated.",
)
@click.option("--zones", type=_FILE, help="For MODFLOW 6: each cell's geological zone, as a table or an array.")
@click.option("--hold", metavar="ZONE", multiple=True, help="With --zones: keep this zone's values. May be repeated.")
@click.option(
    "--range",
    "ranges",
    metavar="k=1:300",
    multiple=True,
    help="For MODFLOW 6: a quantity's plausible values, or with k@ZONE=1:300 those in one zone. May be repeated.",
)
@click.option("--budget", type=click.IntRange(1), help="For MODFLOW 6: give the case a budget of runs, and no adjoint.")
@click.option(
    "--origin", type=(float, float), metavar="X Y", help="For MODFLOW 6: the grid's lower left corner on the map."
)
@click.option("--rotation", type=float, metavar="DEGREES", help="For MODFLOW 6: the grid's turn, anticlockwise.")
@click.option("--pilot-points", type=_FILE, multiple=True, help="A pilot-point file or its template. May be repeated.")
@click.option(
    "--coordinates",
    type=_FILE,
    multiple=True,
    help="A CSV table of parnme, x, y and z. May be repeated. For a DISU grid: of node, x and y.",
)
@click.option(
    "--structure",
    metavar="[GROUP=]FILE",
    multiple=True,
    help="A structure file of PEST or pyemu, as the prior of all fields or of one parameter group. May be repeated.",
)
@click.option(
    "--sigma-range",
    type=click.FloatRange(0, 100, min_open=True),
    help="With a structure whose sill is 1: the sds that the bounds span. 4, or give 6 for a case from PstFrom.",
)
@click.option("--no-bounds", is_flag=True, help="Leave the parameters' bounds out.")
@click.option("--force", is_flag=True, help="Overwrite FILE.bgp.")
def import_(
    source: str, observed: tuple[Path, ...], interpolate: bool, out: Path | None, estimate: tuple[str, ...],
    zones: Path | None, hold: tuple[str, ...], ranges: tuple[str, ...], budget: int | None,
    origin: tuple[float, float] | None, rotation: float | None,
    pilot_points: tuple[Path, ...], coordinates: tuple[Path, ...], structure: tuple[str, ...],
    sigma_range: float | None, no_bounds: bool, force: bool,
) -> None:  # fmt: skip
    """Make a case from a PEST control file or a MODFLOW 6 simulation."""
    if Path(source).is_dir():
        name_file = Path(source, "mfsim.nam")
    else:
        name_file = Path(source)
    is_simulation = name_file.suffix.lower() == ".nam"
    if is_simulation and (pilot_points or structure or sigma_range or no_bounds or force or len(coordinates) > 1):
        raise click.UsageError(
            "--pilot-points, --structure, --sigma-range, --no-bounds, --force and a second --coordinates are for a "
            "PEST file"
        )
    if is_simulation and not (observed and out):
        raise click.UsageError("a MODFLOW 6 simulation needs --observed FILE and --out FOLDER")
    if not all(map(math.isfinite, (*(origin or ()), rotation or 0))):
        raise click.UsageError("--origin and --rotation must be finite numbers")
    for_modflow = (observed, out, estimate, interpolate, zones, hold, ranges, budget, origin, rotation is not None)
    if not is_simulation and any(for_modflow):
        raise click.UsageError(
            "--observed, --out, --estimate, --interpolate, --zones, --hold, --range, --budget, --origin and --rotation "
            "are for a MODFLOW 6 simulation, whose file is mfsim.nam"
        )
    with reporting() as console:
        if observed and out:
            from bgapest.jobs.modflow_import import ImportChoices, import_simulation

            kinds = ["k", *dict.fromkeys(estimate)]
            centres = next(iter(coordinates), None)
            choices = ImportChoices(
                observed, kinds, centres, interpolate, zones, hold, ranges, budget or 0, origin, rotation
            )
            import_simulation(name_file, choices, out, console)
        else:
            from bgapest.jobs.exchange import import_case

            import_case(source, pilot_points, coordinates, not no_bounds, force, console, structure, sigma_range)


@click.command()
@click.argument("case")
@click.option("--force", is_flag=True, help="Overwrite files in CASE.export/ that you have made or changed.")
@click.option("--samples", type=_FILE, help="For MODFLOW 6: also write a simulation for each sample in this ensemble.")
@click.option(
    "--crs",
    metavar="CODE",
    help="Also write GeoPackage and GeoTIFF files in this coordinate system: EPSG:32632, say, or a .prj file, or none.",
)
def export(case: str, force: bool, samples: Path | None, crs: str | None) -> None:
    """Hand the estimate to PEST++, pyemu, MODFLOW or a GIS, in CASE.export/."""
    with reporting() as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.exchange import export_case

        export_case(read_as_saved(find_case(case), {}), force, console, samples, crs)


@click.command()
@click.argument("case")
@declared_flags([*WORTH_OPTIONS, *SCENARIO_OPTIONS])
@declared_flags(RUN_OPTIONS)
def worth(case: str, **flags: Any) -> None:
    """Say what the data do for each forecast, and what to measure next.

    It writes CASE.worth.csv. It makes no model run, but for the Jacobian of a --scenario.
    """
    with reporting() as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.finished import load_finished
        from bgapest.jobs.worth import worth, write_worth

        checked = read_as_saved(find_case(case), {})
        options, flags = split_run_options(given(flags))
        write_worth(checked, worth(load_finished(checked, "data worth"), flags, console, options), console)


@click.command()
@click.argument("case")
@declared_flags(VALIDATE_OPTIONS)
@declared_flags(RUN_OPTIONS)
def validate(case: str, **flags: Any) -> None:
    """Leave data out, and say whether the limits held for them.

    It makes no model run without --refit, and writes CASE.validation.csv.
    """
    with reporting() as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.finished import load_finished
        from bgapest.jobs.validate import refuse_foreign_file, validate, write_validation

        options, flags = split_run_options(given(flags))
        checked = read_as_saved(find_case(case), {})
        refuse_foreign_file(checked)
        table = validate(load_finished(checked, "a validation"), flags, options, console)
        write_validation(checked, table, console)
