"""From a simulation and a table to a calibrated simulation, on the real mf6."""

import os
import runpy
import shutil
import subprocess
import sysconfig
from contextlib import chdir
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import posix, wait_until
from simulations import COLUMNS, ROWS, build, imported, needs_modflow, world
from support import BGAPEST, ROOT, bgapest

from bgapest.case.reader import read_case
from bgapest.core.errors import InputError, ModelFailure
from bgapest.modflow.forward import simulate
from bgapest.modflow.layout import load_layout
from bgapest.text.dates import AmbiguousDate, parse_date

X, Y = world(1, 2)
HEAD = "name,x,y,layer,time,value,sd\n"


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sim")
    build(folder, transient=True, wet=True, newton=True)
    return folder


@pytest.fixture
def folder(tmp_path, simulation):
    shutil.copytree(simulation, tmp_path / "sim")
    return tmp_path


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def simulated(folder):
    done = subprocess.run([f"{sysconfig.get_path('scripts')}/bgapest-modflow", "run", "valley"], cwd=folder)
    assert done.returncode == 0
    return np.loadtxt(folder / "valley.simulated.txt", ndmin=1)


@needs_modflow
def test_every_way_to_place_a_head_reads_what_modflow_saved(folder):
    import flopy

    rows = [
        "Well;X (m);Y (m);Row;Col;Layer;Elevation;Date;Value;sd;Remark",
        f"Süd 1;{X};{Y};;;2;;22.01.2020;31,5;0,1;a",
        f"Süd 1;{X};{Y};;;2;;16 Jan 2020;31,5;0,1;",
        f"b;{X};{Y};;;;15;2020-02-21;;;",
        "c;;;2;3;2;;0,5;31;0,1;",
        "DEEP;;;;;;;51;31;0,1;",
    ]
    table = "\r\n".join(rows).replace(str(X), str(X).replace(".", ","))
    said = imported(folder, table.encode("cp1252"))
    assert "Not used: the column 'remark'" in said
    subprocess.run("mf6", cwd=folder / "sim", check=True, capture_output=True)
    with flopy.utils.HeadFile(folder / "sim" / "valley.hds") as file:
        heads = file.get_alldata()  # the steps end at 1, 9, 21, 36 and 51
    own = heads[:, 1, 1, 2]
    expected = [own[2], (own[1] + own[2]) / 2, own[4], own[0], heads[4, 2, 1, 1]]
    np.testing.assert_allclose(simulated(folder / "case"), expected, atol=1e-6)


@needs_modflow
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"a,{Y},{X},1,1,30,1", "outside the grid.*x and y may be swapped"),
        (f"a,{X / 0.3048},{Y / 0.3048},1,1,30,1", "may be in feet"),
        ("a,8.54,47.37,1,1,30,1", "look like degrees"),
        ("a,{},{},1,1,30,1".format(*world(0, 3)), "inactive cell 1 1 4"),
        (f"a,{X},{Y},4,1,30,1", "layer '4' does not exist"),
        (f"a,{X},{Y},,1,30,1", "give the layer"),
        (f"a,{X},{Y},1,52,30,1", "'52' is outside the simulation, which runs from 0 to 51"),
        (f"a,{X},{Y},1,2019-12-31,30,1", "runs from 2020-01-01 to 2020-02-21"),
        (f"a,{X},{Y},1,02/01/2020,30,1", "either number may be the month"),
        (f"a,{X},{Y},1,1,30,0", "sd must be above 0"),
        (f"a,{X},{Y},1,1,-999,1", "flag for no data"),
        (f"a,{X},{Y},1,2020-01-05T12:00:00+10:00,30,1", "has a time zone"),
        (f"a,{X},{Y},1,43835,30,1", "a spreadsheet's day number"),
        ("riv_al,,,,1,30,1", "did you mean riv_all"),
    ],
)
def test_a_bad_row_is_named_before_any_run(folder, monkeypatch, row, message):
    monkeypatch.setattr("bgapest.jobs.modflow_import.run_simulation", None)
    with pytest.raises(InputError, match=rf"observed\.csv line 3: .*{message}"):
        imported(folder, f"{HEAD}deep,,,,1,30,1\n{row}\n")
    assert sorted(path.name for path in folder.iterdir()) == ["observed.csv", "sim"]


@given(st.dates(datetime(1990, 1, 1).date(), datetime(2050, 1, 1).date()))
def test_dates_in_the_usual_spellings(date):
    near = datetime(2020, 1, 1)
    noon = datetime(date.year, date.month, date.day, 12)
    for form in (
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d-%b-%y %I:%M %p",
        "%B %d, %Y %H:%M",
        "%Y%m%d %H:%M",
    ):
        assert parse_date(noon.strftime(form), None, near) == noon
    assert parse_date(noon.strftime("%m/%d/%Y %H:%M"), False, near) == noon
    if date.day != date.month:
        with pytest.raises(AmbiguousDate):
            parse_date(noon.strftime("%d/%m/%Y"), None, near)


@needs_modflow
def test_a_simulation_that_does_not_run_gives_modflows_message(folder):
    edited(folder / "sim" / "valley.ghb", "3 1 6 ", "3 1 66 ")
    with pytest.raises(InputError, match=r"(?s)does not run as it is.*ERROR REPORT.*66"):
        imported(folder, f"{HEAD}deep,,,,1,30,1\n")


@needs_modflow
def test_a_step_that_does_not_converge_fails_under_continue(folder):
    imported(folder, f"{HEAD}a,{X},{Y},1,1,30,1\n")
    case = folder / "case"
    layout = load_layout(case / "valley.modflow.npz")
    values = np.loadtxt(case / "valley.values.txt")
    edited(case / "simulation" / "mfsim.nam", "END options", "CONTINUE\nEND options")
    edited(case / "simulation" / "sim.ims", "OUTER_MAXIMUM  300", "OUTER_MAXIMUM 1")
    with pytest.raises(ModelFailure, match="did not converge in stress period 1"):
        simulate(layout, values, case / "simulation")
    edited(case / "simulation" / "mfsim.nam", "CONTINUE", "")
    with pytest.raises(ModelFailure, match="did not converge in stress period 1"):
        simulate(layout, values, case / "simulation")


@needs_modflow
def test_an_output_with_no_derivative_gets_a_budget(tmp_path):
    build(tmp_path / "sim")
    edited(tmp_path / "sim/valley.obs", "END continuous", "across flow-ja-face 2 2 2 2 2 3\nEND continuous")
    said = imported(tmp_path, f"{HEAD}deep,,,,1,31,0.1\nacross,,,,1,,\n")
    assert "no derivative for the output flow-ja-face. So the case has a budget" in said
    assert "Model runs" in bgapest(tmp_path / "case", "valley", "--budget", 25, check=True).stdout


@needs_modflow
@posix
@pytest.mark.parametrize(
    ("ending", "outcome"),
    [
        ("os.kill(os.getpid(), 11)", "libmf6 crashed"),
        ("raise MemoryError", "ran out of memory"),
        ("raise OSError(27, 'File too large')", "File too large"),
    ],
)
def test_a_crash_or_a_lack_of_memory_is_named(folder, ending, outcome):
    (folder / "patch").mkdir()
    (folder / "patch/sitecustomize.py").write_text(
        f"import os, sys, xmipy\ndef end(self):\n    {ending}\nxmipy.XmiWrapper.initialize = end\n"
    )
    (folder / "heads.csv").write_text(f"{HEAD}deep,,,,1,31,0.1\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder / "patch"), str(ROOT)])}
    done = bgapest(folder, "import", "sim", "--observed", "heads.csv", "--out", "case", env=environment)
    assert outcome in done.stderr
    assert (folder / "case").exists() == (outcome == "libmf6 crashed")


@needs_modflow
def test_loose_closure_is_measured(folder):
    for tight in "1.00000000E-10", "1.00000000E-11", "1.00000000E-09":
        edited(folder / "sim" / "sim.ims", tight, "5.0")
    said = imported(folder, f"{HEAD}deep,,,,51,30,0.001\n")
    assert "set OUTER_DVCLOSE 1e-06" in said
    assert "The adjoint agrees" in said


@needs_modflow
def test_files_outside_the_simulations_folder_are_never_written(folder):
    shutil.move(folder / "sim" / "valley.riv", folder / "river.riv")
    edited(folder / "sim" / "valley.nam", "valley.riv", "..\\River.riv")
    edited(folder / "sim" / "valley.oc", "valley.hds", str(folder / "mine.hds"))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    imported(folder, f"{HEAD}deep,,,,1,30,1\n", ["conductance"])
    after = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "case" not in path.parts}
    assert after == before | {folder / "observed.csv": after[folder / "observed.csv"]}


@needs_modflow
def test_a_disu_grid_without_vertices_takes_a_table_of_centres(tmp_path):
    model, _ = build(tmp_path / "sim", grid="disu")
    text = (tmp_path / "sim" / "valley.disu").read_text()
    lines = [line for line in text.partition("BEGIN vertices")[0].splitlines() if "NVERT" not in line]
    (tmp_path / "sim" / "valley.disu").write_text("\n".join([*lines, ""]))
    with pytest.raises(InputError, match="give --coordinates"):
        imported(tmp_path, "name,node,value,sd\na,40,31,1\n")
    centres = "".join(f"{row[0] + 1},{row[1]},{row[2]}\n" for row in model.disu.cell2d.array.tolist())
    (tmp_path / "centres.csv").write_text(f"node,x,y\n{centres}")
    said = imported(tmp_path, "name,node,value,sd\na,40,31,1\n", centres=tmp_path / "centres.csv")
    assert "The adjoint agrees" in said


def test_without_modflow_the_message_says_how_to_get_it(tmp_path):
    (tmp_path / "heads.csv").touch()
    done = bgapest(
        tmp_path, "import", "mfsim.nam", "--observed", "heads.csv", "--out", "case", env=os.environ | {"PATH": ""}
    )
    assert done.returncode == 2
    assert "install" in done.stderr.lower()


@needs_modflow
def test_a_twin_is_calibrated_in_a_few_runs(tmp_path):
    trial = runpy.run_path(str(ROOT / "tests" / "benchmarks" / "modflow_twin.py"))["trial"]
    figures = trial(tmp_path, f"{sysconfig.get_path('scripts')}/bgapest", side=24, wells=40, traits=["uneven"])
    assert figures["chi2/n"] < 1.5
    assert figures["Jacobians"] <= 12
    assert figures["runs"] <= 30
    assert figures["rmse"] < 0.9 * figures["start rmse"]


@needs_modflow
@posix
def test_workers_a_kill_samples_worth_and_the_export(folder):
    import flopy

    rows = []
    for row, column in (1, 1), (3, 4):
        x, y = world(row, column)
        for time in 1, 51:
            head = 33 - column / 2 - time / 200
            rows.append(f"w{row}{column},{x},{y},2,{time},{head},0.1")
    imported(folder, HEAD + "\n".join([*rows, "riv_all,,,,51,,"]), ["conductance"])
    case = folder / "case"
    twin = shutil.copytree(folder / "case", folder / "twin")
    bgapest(twin, "valley", check=True)
    process = subprocess.Popen([*BGAPEST, "valley"], cwd=case, stdout=subprocess.DEVNULL)
    wait_until((case / "valley.bpp.1_1").exists)
    process.kill()
    process.wait()
    bgapest(case, "valley", "--resume", "--workers", 2, check=True)
    assert (case / "valley.bpp.fin").read_text() == (twin / "valley.bpp.fin").read_text()
    bgapest(case, "sample", "valley", "--method", "rml", "--count", 3, "--workers", 2, check=True)
    assert "riv_all: sd" in bgapest(case, "worth", "valley", check=True).stdout
    bgapest(case, "report", "valley", check=True)
    report = (case / "valley.report.html").read_text()
    for text in "Hydrographs", "Data worth", "k_layers1-3":
        assert text in report
    bgapest(case, "export", "valley", "--samples", "valley.samples.csv", check=True)
    out = case / "valley.export"
    cells = pd.read_csv(case / "valley.export" / "cells.csv", index_col="name")
    fits = (
        pd.read_csv(case / "valley.bre.fin", sep=r"\s+").iloc[:, 2],
        pd.read_csv(case / "valley.samples.obs.csv").iloc[2, 1:],
    )
    for simulation, fit in zip((out / "modflow", out / "modflow-samples" / "2"), fits):
        subprocess.run("mf6", cwd=simulation, check=True, capture_output=True)
        assert pd.read_csv(simulation / "riv.csv")["RIV_ALL"].iloc[-1] == pytest.approx(fit.iloc[-1], rel=1e-5)
    model = flopy.mf6.MFSimulation.load(sim_ws=out / "modflow", verbosity_level=0).get_model()
    cell = cells.loc["k_39"]
    grid = model.modelgrid
    assert cell[["layer", "row", "column"]].tolist() == [2, 2, 3]
    expected = model.npf.k.array[1, 1, 2], grid.xcellcenters[1, 2], grid.ycellcenters[1, 2]
    assert cell[["estimate", "x", "y"]].tolist() == pytest.approx(expected, rel=1e-7)


@needs_modflow
def test_coordinates_must_agree_with_the_cell(folder):
    with pytest.raises(InputError, match="line 3: x and y do not lie in the cell 1 3 2"):
        imported(folder, f"name,x,y,row,col,layer,time,value,sd\na,{X},{Y},2,3,1,1,30,1\nb,{X},{Y},3,2,1,1,30,1\n")


@needs_modflow
def test_slips_of_sign_unit_and_place_are_pointed_out(tmp_path):
    build(tmp_path / "sim")
    table = "name,row,col,layer,value,sd\nfeet,2,3,1,105,0.1\nfixed,1,1,1,34,0.1\nriv_all,,,,{},0.01\n"
    said = imported(tmp_path, table.format(1))
    flow = simulated(tmp_path / "case")[2]
    assert "unit and datum of feet:" in said
    assert "no parameter moves fixed," in said
    shutil.rmtree(tmp_path / "case")
    warned_of_positive = "sign of riv_all" in said
    warned_of_negative = "sign of riv_all" in imported(tmp_path, table.format(-1))
    assert warned_of_positive == (flow < 0)
    assert warned_of_negative == (flow > 0)


@needs_modflow
def test_arrays_with_fortrans_repeats_and_exponents(tmp_path):
    build(tmp_path / "sim")
    size = 3 * ROWS * COLUMNS
    arrays = f"icelltype\nCONSTANT 0\nk\nINTERNAL\n2.5D0 {size - 1}*5.0d-1"
    (tmp_path / "sim" / "valley.npf").write_text(f"BEGIN griddata\n{arrays}\nEND griddata\n")
    imported(tmp_path, f"{HEAD}a,{X},{Y},1,,30,1\n")
    with chdir(tmp_path / "case"):
        assert read_case(Path("valley.bgp")).parameters.start[:3].tolist() == [2.5, 0.5, 0.5]
