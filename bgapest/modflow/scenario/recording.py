"""One run of a scenario, and the archive that keeps all that a forecast may want of it. That is a saved format.

ends, table, labels     the series, as `observing.Written` has them, and the label of each one's output
periods, heads m        the periods (from 0) whose last heads are saved, and those (periods, nodes) for each model
terms m, budget m       the headings of a model's water budget, and its rates at each time step
releases, travel times  the names of the user's particles that arrive, and the first one's time
captured by, capture    the package whose capture zone was tracked, and each place's time to its wells
"""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.forward import run_at
from bgapest.modflow.head_files import output_control, read_layers
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.layout import FLAGS_FROM, Layout
from bgapest.modflow.scenario.particles import capture_times, travel_times
from bgapest.modflow.simulation import Simulation
from bgapest.text.encoding import decode
from bgapest.text.numbers import parse_number
from bgapest.text.paths import replacing

SUFFIX = "run.npz"


def record_heads(simulation: Simulation, layout: Layout, periods: Collection[int]) -> None:
    """Have each flow model save its water budget, and its heads at the ends of these periods, and nothing else."""
    files = []
    for model in simulation.models:
        control, heads, budget = (simulation.new_file("bgapest.forecast", suffix) for suffix in ("oc", "hds", "csv"))
        count = len(simulation.period_ends)
        control.write_text(output_control("head", heads.name, count, periods, f"BUDGETCSV FILEOUT {budget.name}"))
        names = InputFile(model.path)
        names.set_option("oc6", control.name, "packages")
        names.write()
        files.append((heads.name, budget.name))
    layout.arrays |= {"saved periods": np.array(sorted(periods)), "saved files": np.array(files)}


def record_run(layout: Layout, values: Array, folder: Path) -> None:
    """Run the scenario at its (m,) values, and write the archive."""
    written = run_at(layout, values, folder)
    arrays: dict[str, Any] = {"ends": written.ends, "table": written.table, "labels": layout["labels"]}
    periods = arrays["periods"] = layout["saved periods"]
    for model, (heads, budget) in enumerate(layout["saved files"].tolist()):
        shape = layout.models[model]["shape"]
        places = int(np.prod(shape[len(shape) > 1 :]))
        saved = read_layers(folder / heads, places)["heads"].reshape(len(periods), -1)
        arrays[f"heads {model}"] = np.where(np.abs(saved) < FLAGS_FROM, saved, np.nan)
        arrays[f"terms {model}"], arrays[f"budget {model}"] = _budget(folder / budget)
    times: dict[str, float] = {}
    for package, name in layout["track files"].tolist():
        for release, time in travel_times(package, folder / name).items():
            times[release] = min(time, times.get(release, np.inf))
    arrays |= {"releases": np.array(list(times), str), "travel times": np.array(list(times.values()))}
    if "capture file" in layout.arrays:
        count = int(layout["capture size"])
        arrays["capture"] = capture_times(folder / str(layout["capture file"]), layout["capture places"], count)
        arrays["captured by"] = layout["captured by"]
    with replacing(Path(f"{layout.name}.{SUFFIX}")) as file:
        np.savez(file, **arrays)


def _budget(path: Path) -> tuple[Array, Array]:
    terms, *rows = csv.reader(decode(path.read_bytes()).splitlines())
    return np.array(terms), np.array([[parse_number(text.encode()) for text in row] for row in rows])
