"""Results belong to their inputs: an edit is used or named, and is never undone."""

import shutil

import numpy as np
import pandas as pd
import pytest
from simulations import build, imported, needs_modflow, world
from support import bgapest

from bgapest.core.errors import InputError, ModelFailure
from bgapest.modflow.forward import simulate
from bgapest.modflow.layout import load_layout
from bgapest.modflow.observing import read_written

pytestmark = needs_modflow
TABLE = "name,x,y,layer,time,value,sd,group\na,{},{},2,1,32,0.1,begin\nriv_all,,,,51,,,end\n".format(*world(1, 2))


def scaled_river(model, cell):
    rows = [(cell(0, 2, column), 33.0, 20.0, 25.0, 0.5, "river") for column in (2, 3, 4)]
    model.remove_package("riv")
    import flopy

    observed = {"riv.csv": [("riv_all", "riv", "river")]}
    options = {"auxiliary": "share", "auxmultname": "share", "boundnames": True, "observations": observed}
    flopy.mf6.ModflowGwfriv(model, stress_period_data=rows, filename="valley.riv", **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    build(folder / "sim", transient=True, extra=scaled_river)
    imported(folder, TABLE, ["conductance"])
    bgapest(folder / "case", "valley", check=True)
    bgapest(folder / "case", "sample", "valley", "--count", 3, check=True)
    return folder


@pytest.fixture
def case(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    return tmp_path / "case"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def run(case, values=None):
    layout = load_layout(case / "valley.modflow.npz")
    return simulate(layout, np.loadtxt(case / "valley.values.txt") if values is None else values, case / "simulation")


def test_an_edit_to_a_package_with_multipliers_is_used(case):
    values = np.loadtxt(case / "valley.values.txt")
    for folder in case / "simulation", case.parent / "sim":
        edit(folder / "valley.riv", "3.30000000E+01", "33.5")
        edit(folder / "valley.riv", "5.00000000E-01", "0.75")
    shutil.move(case, case.with_name("edited"))
    imported(case.parent, TABLE, ["conductance"])
    for _ in range(2):
        np.testing.assert_allclose(run(case.with_name("edited"), values), run(case, values), rtol=1e-9)
    assert " 33.5 " in (case.parent / "edited/simulation/valley.riv").read_text()


@pytest.mark.parametrize("name", ["valley.estimated.k.txt", "valley.riv"])
def test_an_edit_to_the_estimated_numbers_is_not_overwritten(case, name):
    path = case / "simulation" / name
    before, _, after = path.read_text().rpartition("E+00" if "estimated" in name else "E-01")
    path.write_text(f"{before}E+02{after}")
    with pytest.raises(InputError, match="its estimated values have been edited"):
        run(case)
    done = bgapest(case, "valley")
    assert done.returncode == 2
    assert path.read_text() == f"{before}E+02{after}"


@pytest.mark.parametrize("command", [["export"], ["worth"], ["sample", "--count", 2], ["validate"], ["--resume"]])
def test_results_of_another_simulation_are_refused(case, command):
    edit(case / "simulation/valley.wel", "-6.00000000E+01", "-90")
    done = bgapest(case, command[0], "valley", *command[1:])
    assert done.returncode == 2
    assert "changed" in done.stderr
    assert "simulation/valley.wel" in done.stderr


def test_the_report_says_what_is_stale(case):
    edit(case / "valley.samples.csv", "\n1,", "\nfirst,")
    edit(case / "simulation/valley.wel", "-6.00000000E+01", "-90")
    bgapest(case, "report", "valley", check=True)
    report = (case / "valley.report.html").read_text()
    assert "drawn before this changed: simulation/valley.wel" in report
    assert "valley.samples.csv has been edited" in report


def test_samples_of_an_earlier_estimate_are_not_exported_or_left_behind(case):
    bgapest(case, "export", "valley", "--samples", "valley.samples.csv", check=True)
    edit(case / "valley.bgp", " a 32.0 ", " a 32.1 ")
    bgapest(case, "valley", check=True)
    assert "earlier estimate" in bgapest(case, "export", "valley", "--samples", "valley.samples.csv").stderr
    bgapest(case, "export", "valley", check=True)
    assert not (case / "valley.export/modflow-samples").exists()


def test_edits_that_the_model_does_not_follow_are_named(case):
    assert not bgapest(case, "check", "valley", check=True).stderr
    edit(case / "valley.bgp", "riv_all 51.0", "riv_all 21.0")
    edit(case / "simulation/sim.tdis", "20.00000000", "25")
    said = bgapest(case, "check", "valley", check=True).stderr
    assert "the Time of riv_all has been edited" in said
    assert "sim.tdis has changed" in said


def test_a_factor_on_an_estimated_array_and_a_lost_boundname_are_refused(case):
    edit(case / "simulation/valley.riv", "river", "brook")
    with pytest.raises(ModelFailure, match="has the boundname 'river' any more"):
        run(case)
    edit(case / "simulation/valley.npf", "estimated.k.txt", "estimated.k.txt FACTOR 2")
    assert "a FACTOR on an estimated array" in bgapest(case, "check", "valley").stderr


def test_an_export_can_be_imported_again(case):
    bgapest(case, "export", "valley", check=True)
    fit = np.loadtxt(case / "valley.bre.fin", skiprows=1, usecols=2)
    again = case.with_name("again")
    shutil.copytree(case / "valley.export/modflow", again / "sim")
    assert "The adjoint agrees" in imported(again, TABLE, ["conductance"])
    np.testing.assert_allclose(run(again / "case"), fit, rtol=1e-5)


def test_a_case_says_where_it_must_be_run(case):
    done = bgapest(case.parent, "case/valley.bgp")
    assert done.returncode == 2
    assert "`cd case`" in done.stderr
    assert (case / "valley.bpp.fin").exists()


@pytest.mark.parametrize("lost", [3, 16, 10_000])
def test_output_that_is_cut_short_is_a_failed_run(case, lost):
    path = case / "simulation/bgapest.observed.1.bin"
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ModelFailure, match="and not at 51"):
        read_written(load_layout(case / "valley.modflow.npz"), case / "simulation")


def test_groups_may_be_named_begin_and_end(case):
    assert pd.read_csv(case / "valley.bre.fin", sep=r"\s+").iloc[:, 1].tolist() == ["begin", "end"]
