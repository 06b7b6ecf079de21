"""The jobs behind `bgapest import` and `bgapest export`."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.case.reader import read_case
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed
from bgapest.core.events import Listener, Notice
from bgapest.exchange.arrays import as_the_model_gets_them, write_arrays
from bgapest.exchange.gis import checked_crs
from bgapest.exchange.given_priors import from_flags
from bgapest.exchange.importing import Import
from bgapest.exchange.pestpp_model import command_lines, obstacles, plain_instructions, plain_template
from bgapest.exchange.pst_reading import read_pst
from bgapest.exchange.pst_writing import write_pest_files
from bgapest.jobs.finished import Finished, load_finished
from bgapest.jobs.gis_layers import export_gis
from bgapest.jobs.modflow_case import export_simulation, in_layout_order, layout_of
from bgapest.jobs.stale_samples import outdated, saved_sampling
from bgapest.model.copies import copy_folder, files_under
from bgapest.model.launcher import spelled_for_this_system
from bgapest.output.ensembles import write_columns
from bgapest.storage.case_files import state_folder, workplace
from bgapest.storage.locks import locked
from bgapest.text.encoding import read_plain
from bgapest.text.held_files import move, remove_file
from bgapest.text.paths import case_variants, find_input, locate, one_listing, replacing

_MODEL_BYTES = 2**30
_OUR_NAMES = ("arrays", "modflow", "modflow-samples", "cells.csv")
_RENEWED = re.compile(r"(modflow-samples|[^/]*\.gis)/")
_MANIFEST = ".exported.json"
_MANIFEST_FORMAT = 1


@one_listing()
def import_case(
    name: str,
    pilot_points: Sequence[Path],
    tables: Sequence[Path],
    bounds: bool,
    force: bool,
    listen: Listener,
    structures: Sequence[str] = (),
    sigma_range: float | None = None,
) -> None:
    """Write a control file beside the PEST control file `name`."""
    path = locate(name, Path())
    if not (path.exists() or path.suffix):
        path = locate(f"{name}.pst", Path())
    target = next(iter(case_variants(path.with_suffix(".bgp"))), path.with_suffix(".bgp"))
    if target == path:
        raise InputError(f"{path}: is a bgapest control file already; import takes a PEST one, FILE.pst")
    if os.path.lexists(target) and not force:
        raise InputError(f"{target}: already exists; move it away, or give --force to overwrite it")
    imported = Import(read_pst(path), pilot_points, tables, bounds, from_flags(structures, sigma_range))
    text = imported.text()
    with replacing(target) as file:
        file.write(text.encode())
    listen(Notice("\n".join([*imported.choices, "Not carried over:", *(f"  - {note}" for note in imported.notes)])))
    try:
        with chdir(target.parent):
            read_case(Path(target.name))
    except InputError as error:
        raise InputError(f"{target} is written, but will not run as it is: {error}") from None
    listen(Notice(f"Wrote {target}. Review its priors; then, in its folder, run `bgapest check {target.name}`."))


def export_case(case: Case, force: bool, listen: Listener, samples: Path | None = None, crs: str | None = None) -> None:
    """Write CASE.export/, for PEST++, pyemu or MODFLOW. With a `crs`, it has files for a GIS too."""
    system = checked_crs(crs) if crs is not None else None
    if case.matrix is not None:
        raise InputError(f"{case.path}: its model is a matrix, which PEST++ cannot run; in Python, use to_schur()")
    finished = load_finished(case, "the export")
    folder = case.output("export")
    layout = layout_of(case)
    if samples and not layout:
        raise InputError("--samples writes MODFLOW 6 simulations, so it needs a case that was imported from one")
    saved = saved_sampling(case.path, case.name, samples) if samples else None
    if saved and (reason := outdated(saved, case, finished)):
        raise InputError(f"{samples}: these samples {reason}")
    with locked(case, listen), tempfile.TemporaryDirectory(dir=state_folder(case.path)) as scratch:
        staged = Path(scratch)
        stem = re.sub(r"\s", "_", case.name)
        notes = [*_copy_model(case, staged, stem), *obstacles(case, staged)]
        _write_model_inputs(case, staged, finished.state.values)
        commands = command_lines(spelled_for_this_system(case.interface.command, staged), staged, stem)
        notes += write_pest_files(staged, stem, case, finished.problem, finished.state, commands)
        results = _write_table(staged, stem, finished)
        if layout:
            notes += export_simulation(case, layout, as_the_model_gets_them(case, results), samples, staged)
        else:
            notes += write_arrays(staged / "arrays", case, results)
        if crs is not None:
            mapped = in_layout_order(case, layout, as_the_model_gets_them(case, results)) if layout else results
            notes += export_gis(finished, layout, mapped, system, staged / f"{stem}.gis", stem)
        _move_in(staged, folder, force)
    listen(
        Notice("\n".join([*notes, f"Wrote {folder / stem}.pst, with its Jacobian, residuals and tables beside it."]))
    )


def _copy_model(case: Case, staged: Path, stem: str) -> list[str]:
    """Copy the model's files, since PEST++ runs in the folder of its control file. It reads only plain text."""
    place = workplace(case, state_folder(case.path))
    notes = []
    interface = case.interface
    if all(locate(name, case.path.parent).exists() for name in interface.output_files):
        place = replace(place, home=case.path.parent.resolve())  # the model ran there, wherever we are now
    if sum(path.stat().st_size for path in files_under(place.home, place.ours)) <= _MODEL_BYTES:
        copy_folder(place.home, staged, place.ours)
        for path in staged.iterdir():  # what is written next must not go through a link to the user's own
            if (path.name.startswith(f"{stem}.") or path.name in _OUR_NAMES) and path.is_symlink():
                path.unlink()
    else:
        notes.append(f"the working folder is over {_MODEL_BYTES >> 30} GiB, so copy the model's own files in yourself")
    templates = set(interface.template_files)
    for name in *interface.template_files, *interface.instruction_files:
        source = find_input(name, (place.home, case.path.parent))
        copy = Path(os.path.normpath(staged / name.replace("\\", "/")))
        if source and copy.is_relative_to(staged) and _lies_inside(copy, staged):
            copy.parent.mkdir(parents=True, exist_ok=True)
            made_plain = plain_template if name in templates else plain_instructions
            with replacing(copy) as file:
                file.write(made_plain(read_plain(source)))
    if ".." in " ".join([interface.command, *interface.template_files, *interface.instruction_files]):
        notes.append("the export is one folder deeper than the model, so mend the paths that start with '..'")
    return notes


def _write_model_inputs(case: Case, staged: Path, values: Array) -> None:
    """Make the copy's model inputs those of the estimate.

    If another case has run in the folder since, its outputs are left out.
    """

    def inside(names: Iterable[str]) -> list[Path | None]:
        paths = [locate(name, staged) for name in names]
        return [path if _lies_inside(path, staged) else None for path in paths]

    interface = case.interface
    stale = False
    for path, text in zip(inside(interface.input_files), interface.templates.filled(values)):
        if path and path.is_file() and path.read_bytes() != text:
            path.unlink()  # it may be a link to the user's own
            path.write_bytes(text)
            stale = True
    if stale:
        for path in filter(None, inside(interface.output_files)):
            path.unlink(missing_ok=True)


def _lies_inside(path: Path, folder: Path) -> bool:
    """Whether writing this file stays inside the folder, with any links to folders followed."""
    return path.parent.resolve().is_relative_to(folder.resolve())


def _write_table(staged: Path, stem: str, finished: Finished) -> dict[str, Array]:
    """Write the table of the parameters, and give the estimate, its sd and its limits."""
    case = finished.case
    values = finished.state.values
    parameters = finished.case.parameters
    sd = np.sqrt(finished.as_reported().variances())
    lower, upper = finished.problem.limits(values, sd)
    results = {"estimate": values, "sd": sd, "lower_95": lower, "upper_95": upper}
    labels = {
        "name": parameters.names.tolist(),
        "group": np.array(parameters.group_names.tolist())[parameters.group].tolist(),
    }
    kinds = np.array([one.transform for one in case.associations])[finished.problem.drift.association]
    labels |= {"association": parameters.association.astype(str).tolist(), "transform": kinds.tolist()}
    axes = {f"x{axis}": column for axis, column in enumerate(parameters.coordinates.T, 1)}
    columns = axes | results
    if listing := case.listing:
        own = listing.estimated
        kinds = np.where(own, kinds[listing.source], np.where(listing.ratio == 0, "fixed", "tied"))
        groups = np.array(listing.group_names.tolist())[listing.group]
        texts = listing.names.tolist(), groups.tolist(), listing.association.astype(str).tolist(), kinds.tolist()
        labels = dict(zip(labels, texts))
        limits = np.sort([listing.expand(lower), listing.expand(upper)], axis=0)
        factor = np.where(case.transform.positive[listing.source], listing.ratio != 0, np.abs(listing.ratio))
        columns = {name: np.where(own, column[listing.source], np.nan) for name, column in axes.items()}
        columns |= dict(zip(results, (listing.expand(values), sd[listing.source] * factor, *limits)))
    write_columns(staged / f"{stem}.parameters.csv", labels, columns)
    return results


def _move_in(staged: Path, folder: Path, force: bool) -> None:
    """Move the export into place.

    Only files that an earlier export wrote, and that nobody has changed since, are replaced.
    """

    def mark(path: Path) -> str:
        if path.is_symlink():
            return f"link {os.readlink(path)}"
        if not path.is_file():
            return "folder"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]

    try:
        ours = json.loads((folder / _MANIFEST).read_bytes())["files"]
    except (OSError, ValueError, KeyError, TypeError):
        ours = {}
    entries = sorted(staged.rglob("*"))
    names = [path.relative_to(staged).as_posix() for path in entries if path.is_symlink() or not path.is_dir()]
    theirs = [name for name in names if os.path.lexists(folder / name) and ours.get(name) != mark(folder / name)]
    if theirs and not force:
        raise InputError(
            f"{folder}: the export would overwrite your {listed(theirs)}; move the folder away, or give --force"
        )
    for path in [staged, *entries]:
        if path.is_dir() and not path.is_symlink():
            (folder / path.relative_to(staged)).mkdir(exist_ok=True)
    for name in names:
        move(staged / name, folder / name)
    ours = _without_leftovers(ours, names, folder, mark)
    manifest = {"format": _MANIFEST_FORMAT, "files": ours | {name: mark(folder / name) for name in names}}
    with replacing(folder / _MANIFEST) as file:
        file.write(json.dumps(manifest).encode())


def _without_leftovers(
    ours: dict[str, str], names: list[str], folder: Path, mark: Callable[[Path], str]
) -> dict[str, str]:
    """Remove an earlier export's samples and GIS files that this one has not replaced, unless they were changed."""
    present = set(names)
    left = [name for name in ours if _RENEWED.match(name) and ".." not in name and name not in present]
    removed = {name for name in left if os.path.lexists(folder / name) and ours[name] == mark(folder / name)}
    for name in removed:
        remove_file(folder / name)
        with suppress(OSError):
            os.removedirs((folder / name).parent)
    return {name: value for name, value in ours.items() if name not in removed}
