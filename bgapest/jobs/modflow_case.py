"""What the jobs do for a case that was imported from MODFLOW 6: its checks, its dry wells and its export."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.errors import InputError, listed, quoted
from bgapest.modflow.copying import input_names
from bgapest.modflow.exporting import cell_table, write_simulation
from bgapest.modflow.field_lookup import are_allowed
from bgapest.modflow.layout import SIMULATION, Layout, layout_path, load_layout
from bgapest.modflow.probes import Screen
from bgapest.modflow.rendering import present_template
from bgapest.output.ensembles import write_columns
from bgapest.pest.ensembles import read_ensemble
from bgapest.prior.variograms import NUGGET
from bgapest.text.digests import file_digest

_MOST_SAMPLES = 2000
_SCANNED_BYTES = 2**26
_FAR_MEAN = 2.5  # sds, which chance passes once in 80
_IN_THE_MEAN = 0.2  # of a field's variance, for the length that the import gives it
_SUSPECT = "It may be making up for something else, such as the recharge or a boundary; try estimating that too"
_SAME = 1e-6  # relative: a time or a coordinate may have been rounded by an editor


def layout_of(case: Case) -> Layout | None:
    """Give the layout of the imported simulation that the case's command names, if it names one."""
    if path := layout_path(case.path, case.name, case.interface.command):
        return load_layout(path)
    return None


class LayoutOrder:
    """The way from a case's estimated parameters to its layout's, which may also be fixed, tied or scaled."""

    def __init__(self, case: Case, layout: Layout) -> None:
        self._case = case
        self._layout = layout
        self._rows = _rows_in(layout, case)
        fields = layout.fields
        self.kinds = np.repeat(np.array([one.kind for one in fields], object), [one.stop - one.start for one in fields])

    def values(self, estimated: Array) -> Array:
        """Give the layout's values for the case's (m,)."""
        if listing := self._case.listing:
            return (listing.expand(estimated) * listing.scale + listing.offset)[self._rows]
        return estimated[self._rows]

    def starts(self) -> Array:
        """Give the values in the user's own simulation. An older layout lacks them, but its case began with them."""
        if "starts" in self._layout.arrays:
            return self._layout["starts"]
        return self.values(self._case.parameters.start)

    def estimated_row(self, row: int) -> int | None:
        """Give the case's parameter that sets one of the layout's, unless that is fixed."""
        own = int(self._rows[row])
        if listing := self._case.listing:
            return int(listing.source[own]) if listing.ratio[own] else None
        return own

    def by_the_case(self, derivatives: Array) -> Array:
        """Turn (k, layout's) derivatives into those by the case's (m,) values."""
        sources = self._rows
        if listing := self._case.listing:
            sources = listing.source[self._rows]
            derivatives = derivatives * (listing.ratio * listing.scale)[self._rows]
        result = np.zeros((len(derivatives), len(self._case.parameters.names)))
        np.add.at(result.T, sources, derivatives.T)
        return result

    def kinds_in_the_case(self, others: np.ndarray) -> np.ndarray:
        """Give the kind of each of the case's parameters. One that the layout lacks keeps its entry in `others`."""
        listing = self._case.listing
        kinds = others.copy()
        if not listing:
            kinds[self._rows] = self.kinds
            return kinds
        is_estimated = listing.estimated[self._rows]
        kinds[listing.source[self._rows[is_estimated]]] = self.kinds[is_estimated]
        return kinds


def check_imported(case: Case) -> list[str]:
    """Refuse an imported case whose runs would fail or undo an edit. Give a warning for each idle edit."""
    path = layout_path(case.path, case.name, case.interface.command)
    if not path:
        return []
    if path.exists() and not os.path.samefile(path.parent, "."):
        remedy = f"`cd {path.parent}`, and name it as {case.path.name}"
        raise InputError(f"{case.path}: an imported case runs only in its own folder; {remedy}")
    if not path.exists():  # the model runs in the working folder, which may have it
        path = Path(path.name)
    layout = load_layout(path)
    folder = path.with_name(SIMULATION)
    if not (folder / "mfsim.nam").is_file():
        raise InputError(f"{folder / 'mfsim.nam'}: is missing; put the folder back, or import the simulation again")
    names = input_names(folder)
    for number, name in enumerate(layout.files):
        present_template(layout, number, folder)
        if name not in names:
            problem = "the simulation no longer reads this file, so its parameters would have no effect"
            raise InputError(f"{folder / name}: {problem}; undo that edit, or import the edited simulation")
    _refuse_factors(layout, [folder / name for name in names if name not in layout.files])
    warnings = list(_moved_observations(layout, case))
    for name, digest in layout.foundations.items():
        if file_digest(folder / name) != digest:
            warnings.append(
                f"{folder / name} has changed, but the observations keep the cells, screens and periods that they had; "
                "if those have moved, import the edited simulation"
            )
    return warnings


def dry_wells(case: Case, simulated: Array) -> list[str]:
    """Name the measured heads that lie below their screens in the (n,) simulated values, and were not found so."""
    layout = _layout_if_there(case)
    if not layout:
        return []
    levels = np.full(len(layout.probes), -np.inf)
    for number, probe in enumerate(layout.probes):
        if isinstance(probe, Screen) and probe.kind == "head" and probe.level is not None:
            levels[number] = probe.level
    observations = case.observations
    rows = observations.names.find(layout["observations"].tolist())
    own, minus = layout["probes"].T
    is_dry = (rows >= 0) & (minus < 0) & (simulated[rows] <= levels[own]) & (observations.values[rows] > levels[own])
    return [observations.names[row] for row in rows[is_dry] if observations.weights[row]]


def export_simulation(
    case: Case, layout: Layout, results: Mapping[str, Array], samples: Path | None, staged: Path
) -> list[str]:
    """Write the calibrated simulation.

    `results` has the estimate, its sd and its limits, for every row of parameter_data.
    """
    results = in_layout_order(case, layout, results)
    source = case.path.parent / SIMULATION
    write_simulation(layout, results["estimate"], source, staged / "modflow")
    write_columns(staged / "cells.csv", *cell_table(layout, results))
    notes = ["modflow/ is the simulation at the estimate, and runs with mf6 alone. cells.csv is for a GIS"]
    if samples:
        labels, names, table = read_ensemble(samples)
        if names != case.parameters.names.tolist() or len(labels) > _MOST_SAMPLES:
            raise InputError(f"{samples}: must hold at most {_MOST_SAMPLES} samples of just this case's parameters")
        folders = [re.sub(r"\W", "_", label) for label in labels]
        if len({name.lower() for name in folders}) < len(folders):
            raise InputError(f"{samples}: each sample needs a name of its own")
        order = LayoutOrder(case, layout)
        for name, values in zip(folders, table):
            if not are_allowed(layout, order.values(values)):
                raise InputError(f"{samples}: the sample {quoted(name)} has a value that is missing, or is not above 0")
            write_simulation(layout, order.values(values), source, staged / "modflow-samples" / name)
        notes.append(f"modflow-samples/ has a simulation for each of the {len(labels)} samples")
    return notes


def in_layout_order(case: Case, layout: Layout, results: Mapping[str, Array]) -> dict[str, Array]:
    """Give columns that have every row of parameter_data, for the layout's parameters."""
    rows = _rows_in(layout, case)
    return {name: values[rows] for name, values in results.items()}


def _refuse_factors(layout: Layout, paths: list[Path]) -> None:
    """Refuse a FACTOR on an estimated array, with which the model would not have the values that are reported."""
    names = [re.escape(name.encode()) for name in layout.files if ".estimated." in name]
    pattern = re.compile(rb"(?im)^[ \t,]*open/close\W+(?:%s)\W.*\bfactor\b" % b"|".join(names))
    for path in (path for path in paths if names and path.is_file() and path.stat().st_size < _SCANNED_BYTES):
        text = path.read_bytes()
        if found := pattern.search(text):
            line = text.count(b"\n", 0, found.end()) + 1
            problem = "a FACTOR on an estimated array would put other values into the model than are reported"
            raise InputError(f"{path} line {line}: {problem}; change StartValue and PriorMean in the .bgp instead")


def _rows_in(layout: Layout, case: Case) -> Indices:
    """Give the row in parameter_data of each of the layout's parameters."""
    names = layout["names"]
    rows = (case.listing or case.parameters).names.find(names.tolist())
    row = first_true(rows < 0)
    if row is not None:
        raise InputError(f"{case.path}: has no parameter {quoted(names[row])}, which the simulation needs")
    return rows


def _moved_observations(layout: Layout, case: Case) -> Iterator[str]:
    """Warn of a Time, an x1 or an x2 that is not the one which the model is asked for."""
    observations = case.observations
    rows = observations.names.find(layout["observations"].tolist())
    for what, key, given in ("Time", "times", observations.times), ("x1 or x2", "points", observations.places):
        if given is None or key not in layout.arrays:
            continue
        is_same = (
            np.isclose(given[rows], layout[key], rtol=_SAME, atol=0) | np.isinf(layout[key]) | np.isinf(given[rows])
        )
        moved = rows[(rows >= 0) & ~is_same.reshape(len(rows), -1).all(axis=1)]
        if len(moved):
            yield (
                f"the {what} of {listed([observations.names[row] for row in moved])} has been edited in {case.path}, "
                "but the model is still asked as it was at the import; change the table, and import again"
            )


def implausible(case: Case, values: Array) -> Iterator[str]:
    """Warn of (m,) estimated values outside their ranges, and of a field whose mean has moved far from its prior."""
    layout = _layout_if_there(case)
    if not (layout and case.mean_prior):
        return
    parameters = case.parameters
    limits = np.tile([-np.inf, np.inf], (len(values), 1))
    if "limits" in layout.arrays:
        rows = parameters.names.find(layout["names"].tolist())
        limits[rows[rows >= 0]] = layout["limits"][rows >= 0]
    moves = case.transform.forward(values)
    for place, association in enumerate(case.associations):
        own = association.members
        name = parameters.group_names[parameters.group[own[0]]]
        is_outside = (values[own] < limits[own, 0]) | (values[own] > limits[own, 1])
        if is_outside.any():
            yield (
                f"{is_outside.sum()} of the {len(own)} values of {name} are outside their range, and reach from "
                f"{values[own].min():.3g} to {values[own].max():.3g}. {_SUSPECT}"
            )
        mean = moves[own].mean() - case.mean_prior.values[place]
        share = 1 / len(own) if association.variogram is NUGGET else max(_IN_THE_MEAN, 1 / len(own))
        variance = case.mean_prior.covariance[place, place] + share * association.thetas[0]
        if abs(mean) > _FAR_MEAN * variance**0.5:
            how_far = f"to {np.exp(mean):.3g} times its prior" if association.transform == "log" else f"by {mean:.3g}"
            yield f"the mean of {name} has moved {how_far}, which the prior makes unlikely. {_SUSPECT}"


def _layout_if_there(case: Case) -> Layout | None:
    path = layout_path(case.path, case.name, case.interface.command)
    if case.interface.command and path and path.exists():
        return load_layout(path)
    return None
