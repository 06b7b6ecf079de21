"""Forecasts by MODFLOW 6, against the exported samples as flopy changes them and plain mf6 runs them."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenarios import (
    COUNT,
    NEW_CELL,
    barrier,
    by_hand,
    calibrate,
    copied,
    edited,
    forecast,
    lined_canal,
    longer,
    new_well,
    run_plainly,
    runs_made,
    sample_values,
)
from simulations import build, imported, needs_modflow
from support import bgapest

from bgapest.case.reader import read_case
from bgapest.jobs.finished import load_finished
from bgapest.modflow.adjoint.check import adjoint_at
from bgapest.modflow.layout import load_layout
from bgapest.storage.forecasts import load_forecast

pytestmark = needs_modflow
SCENARIO = ("--scenario", "../scenario/mfsim.nam")


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    return calibrate(tmp_path_factory.mktemp("calibrated"))


@pytest.fixture
def folder(calibrated, tmp_path):
    return copied(calibrated, tmp_path)


def scenario(folder, *changes, name="scenario"):
    return edited(folder / "sim", folder / name, *changes)


def table_of(folder):
    return pd.read_csv(folder / "case/valley.forecast.csv")


def test_a_new_well_a_barrier_and_a_lined_canal_are_as_by_hand(folder):
    changes = new_well, barrier, lined_canal
    files = {path: path.read_bytes() for path in scenario(folder, *changes).iterdir()}
    done = forecast(folder, *SCENARIO, "--workers", 2)
    assert "sets the K in 12 cells" in done.stdout
    assert re.search("exactly known: .*the rates of new", done.stdout)
    levels = by_hand(folder, *changes)
    np.testing.assert_allclose(sample_values(folder), levels, rtol=1e-7)
    assert table_of(folder)["date"].tolist() == ["2020-02-21", "2020-02-21", "2020-01-22"]

    forecast(folder, *SCENARIO, "--minus", "base")
    np.testing.assert_allclose(sample_values(folder), levels - by_hand(folder), atol=1e-5)
    assert runs_made(folder) == 2 * (COUNT + 1)
    assert {path: path.read_bytes() for path in (folder / "scenario").iterdir()} == files

    (folder / "at.csv").write_text("name,date\nlevel,2020-02-01\n")
    forecast(folder, *SCENARIO, "--scenario", "../sim", "--minus", "base")
    assert table_of(folder)["scenario"].tolist() == ["scenario", "sim"]
    assert table_of(folder).loc[1, ["estimate", "mean", "sd"]].tolist() == [0, 0, 0]
    assert runs_made(folder) == 3 * (COUNT + 1)


@pytest.mark.parametrize("grid", ["disv", "disu"])
def test_other_grids(tmp_path, grid):
    folder = calibrate(tmp_path, grid, ("recharge", "recharge-by-period"))
    scenario(folder, new_well)
    forecast(folder, *SCENARIO, "--minus", "base")
    np.testing.assert_allclose(sample_values(folder), by_hand(folder, new_well) - by_hand(folder), atol=1e-5)


def test_a_scenario_made_from_the_export_is_not_given_the_estimate_twice(folder):
    edited(folder / "case/valley.export/modflow", folder / "scenario", new_well)
    forecast(folder, *SCENARIO)
    np.testing.assert_allclose(sample_values(folder), by_hand(folder, new_well), rtol=1e-6)


def test_a_conductance_that_the_scenario_sets_is_not_scaled(folder):
    def lined_river(model):
        cells = model.riv.stress_period_data.get_data(0)
        cells["cond"] = 0.5
        for name in cells.dtype.names:
            if name == "bgapest_mult":
                cells[name] = 1.0
        model.riv.stress_period_data.set_data(cells, 0)

    scenario(folder, lined_river)
    forecast(folder, *SCENARIO)
    np.testing.assert_allclose(sample_values(folder), by_hand(folder, lined_river), rtol=1e-7)


def test_a_package_that_flopy_has_renumbered_keeps_its_estimate(folder):
    scenario(folder)
    names = folder / "scenario/valley.nam"
    names.write_text(names.read_text().replace("wel_0", "town"))
    (folder / "at.csv").write_text("name,time\ndeep,51\n")
    assert "town is taken to be the case's wel_0" in forecast(folder, *SCENARIO, "--minus", "base").stdout
    assert not sample_values(folder).any()


def steady_pump(model):
    model.wel.auto_flow_reduce = None


def test_new_periods_draw_from_the_prior_and_cancel_between_scenarios(folder):
    bgapest(folder / "case", "sample", "valley", "--count", 20, check=True)
    scenario(folder, longer, steady_pump, new_well)
    scenario(folder, longer, steady_pump, name="future")
    (folder / "at.csv").write_text("name,time\nwel_one,91\nwel_one,131\nwel_one,51\n")
    forecast(folder, *SCENARIO, "--workers", 2)
    logs = np.log(sample_values(folder) / -180)
    samples = pd.read_csv(folder / "case/valley.samples.csv")
    np.testing.assert_allclose(logs[:, 2], np.log(samples.filter(regex=r"^wel_\d+_3$").iloc[:, 0]), atol=1e-6)
    assert table_of(folder)["spread_from"].tolist() == ["pumping 100%"] * 3
    assert 0.07 < logs[:, :2].std() < 0.13
    assert abs(np.corrcoef(logs.T)[0, 1]) < 0.6
    forecast(folder, *SCENARIO, "--minus", "../future", "--workers", 2)
    np.testing.assert_allclose(sample_values(folder), 0, atol=1e-6)
    assert "does not cover all the times" in forecast(folder, *SCENARIO, "--minus", "base", status=2).stderr


def test_the_samplers_own_runs_serve_as_the_base(folder):
    scenario(folder, new_well)
    done = bgapest(folder / "case", "forecast", "valley", *SCENARIO, "--minus", "base", "--samples", "none.csv")
    assert done.returncode == 2
    (folder / "case/valley.samples.csv").unlink()
    done = bgapest(folder / "case", "forecast", "valley", *SCENARIO, "--minus", "base", "--count", 3, check=True)
    assert "drawn by rml" in done.stdout
    assert runs_made(folder) == 4
    recalled = sample_values(folder)
    bgapest(folder / "case", "forecast", "valley", *SCENARIO, "--minus", "base", "--drawdown", 0.1, check=True)
    assert runs_made(folder) == 8
    np.testing.assert_array_equal(sample_values(folder), recalled)


def test_the_largest_rate_holds_by_hand_and_a_little_more_does_not(folder):
    case = folder / "case"
    bgapest(case, "sample", "valley", "--count", 5, "--seed", 1, check=True)
    bgapest(case, "export", "valley", "--samples", "valley.samples.csv", check=True)
    scenario(folder, new_well)
    (folder / "at.csv").write_text("name,time,limit\ndeep,51,-0.05\ngauge,51,400\n")
    flags = (*SCENARIO, "--minus", "base", "--largest", "NEW", "--workers", 2)
    assert "needs at least 20 samples, and there are 5" in forecast(folder, *flags, status=2).stderr
    assert runs_made(folder) == 0
    assert "hold together in 4 of 5" in forecast(folder, *flags, "--reliability", 0.8).stdout
    factor = table_of(folder)["factor"][0]
    before = by_hand(folder)[:, 0]
    for share, held in (1, 4), (1.02, 3):
        after = by_hand(folder, lambda model, share=share: new_well(model, -150 * factor * share))[:, 0]
        assert (after - before >= -0.05).sum() == held

    (folder / "at.csv").write_text("name,time,limit\ndeep,51,0.05\n")
    assert "a fall is a negative change" in forecast(folder, *flags, "--reliability", 0.8, status=2).stderr
    (folder / "at.csv").write_text("name,time,limit\ndeep,51,<0.05\n")
    made = runs_made(folder)
    assert "no rate would be too high" in forecast(folder, *flags, "--reliability", 0.8, status=2).stderr
    assert runs_made(folder) == made


def test_limits_are_spelled_out_and_doubtful_questions_named(folder):
    scenario(folder, new_well)
    (folder / "at.csv").write_text("name,time,limit\ndeep,51,>-0.001\ndeep,51,0.5\n")
    done = forecast(folder, *SCENARIO, "--minus", "base")
    assert f"Limit at least -0.001: broken in {COUNT} of {COUNT}." in done.stdout
    assert f"Limit 0.5: {COUNT} under, 0 above." in done.stdout
    assert "falls, but its limit is a rise" in done.stderr

    (folder / "at.csv").write_text("name,time\ndeep,91\n")
    scenario(folder, longer, name="longer")
    refusal = forecast(folder, "--scenario", "../longer", "--minus", "base", status=2).stderr
    assert "give --minus the scenario without its change" in refusal


def test_a_head_under_the_models_bottom_is_warned_of(tmp_path):
    build(tmp_path / "sim", transient=True)
    imported(tmp_path, "name,row,column,layer,time,value,sd\nfarm,3,4,2,21,32,1\n")
    bgapest(tmp_path / "case", "valley", check=True)
    scenario(tmp_path, lambda model: new_well(model, -2e6))
    (tmp_path / "at.csv").write_text("name,type,time\nfarm,drawdown,51\n")
    assert "the case has 'farm' as a head, not a drawdown" in forecast(tmp_path, *SCENARIO, status=2).stderr
    (tmp_path / "at.csv").write_text("name,time\nfarm,51\n")
    assert "under the model's bottom of 0" in forecast(tmp_path, *SCENARIO, "--count", 2).stderr


def test_recharge_in_space_and_time_is_as_by_hand(tmp_path):
    folder = calibrate(tmp_path, kinds=("recharge-in-time",))
    cells = pd.read_csv(folder / "case/valley.export/cells.csv").query("quantity.str.startswith('recharge')")
    with chdir(folder / "case"):
        finished = load_finished(read_case(Path("valley.bgp")), "a test")
    rows = cells.index[[0, -1]].to_numpy()
    (x, y), (first, last) = cells.loc[rows, ["x", "y"]].diff().iloc[1], np.array([0.5, 36])
    length = finished.state.structure["correlation length of beta association 2"]
    memory = finished.state.structure["correlation length in time of beta association 2"]
    covariance = finished.problem.prior.at(finished.state.structure).between(rows, rows)
    assert covariance[0, 1] == pytest.approx(0.1 * np.exp(-np.hypot(x, y) / length - (last - first) / memory), 1e-4)
    scenario(folder, new_well)
    assert "recharge" not in forecast(folder, *SCENARIO).stdout.partition("exactly known")[2]
    np.testing.assert_allclose(sample_values(folder), by_hand(folder, new_well), rtol=1e-6)
    bgapest(folder / "case", "report", "valley", check=True)
    assert "at the time 36 (3 of 3)" in (folder / "case/valley.report.html").read_text("utf-8")
    bgapest(folder / "case", "export", "valley", "--crs", "none", check=True)
    scenario(folder, longer)
    assert "import a simulation that has those periods" in forecast(folder, *SCENARIO, status=2).stderr


def test_a_dry_well_is_counted_as_under_its_limit(folder):
    scenario(folder, lambda model: new_well(model, -9000.0))
    (folder / "at.csv").write_text("name,row,column,layer,time,limit\nshallow,3,4,1,51,25\n")
    assert "have a dry well" in forecast(folder, *SCENARIO).stderr
    assert table_of(folder).loc[0, ["samples", "dry", "failed", "p_above"]].tolist() == [0, COUNT, 0, 0]


def doubled_k(model):
    model.npf.k = 2 * model.npf.k.get_data()


def wider_cells(model):
    model.dis.delr = 1.1 * model.dis.delr.get_data()


def deeper(model):
    model.dis.botm = model.dis.botm.get_data() - np.array([0, 0, 5])[:, None, None]


def in_hours(model):
    model.simulation.tdis.time_units = "hours"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (doubled_k, r"its K conflicts with the estimate.*most of layer 1: in the cell 1 1 1"),
        (wider_cells, r"on another grid: its cell 1 . 6 lies at"),
        (deeper, r"the bottom differs in most of layer 3.* it is -5, and the case's 0"),
        (in_hours, "its TIME_UNITS are 0.0416667 times the case's"),
    ],
)
def test_a_scenario_that_the_estimate_cannot_serve_is_refused(folder, change, message):
    scenario(folder, change)
    assert re.search(message, forecast(folder, *SCENARIO, status=2).stderr)
    assert runs_made(folder) == 0


def test_one_that_does_not_run_gets_modflows_own_words(folder):
    npf = scenario(folder) / "valley.npf"
    text = npf.read_text()
    npf.write_text(text.replace("BEGIN options", "BEGIN options\n  SAVE_THE_WHALES"))
    assert "SAVE_THE_WHALES" in forecast(folder, *SCENARIO, status=2).stderr
    npf.write_text(text)
    solver = next((folder / "scenario").glob("*.ims"))
    solver.write_text(re.sub(r"OUTER_MAXIMUM\s+300", "OUTER_MAXIMUM 1", solver.read_text()))
    assert "did not converge in stress period 1" in forecast(folder, *SCENARIO, "--retries", 0, status=1).stderr
    assert runs_made(folder) == 1


def particles(model, points=(((0, 1, 1), "spill"),), **options):
    """Add a PRT model whose particles start in the third period, at the water table in the middle of these cells."""
    from flopy import mf6
    from simulations import HEIGHTS, WIDTHS

    tracks = mf6.ModflowPrt(model.simulation, modelname="tracks")
    names = ("nlay", "nrow", "ncol", "delr", "delc", "top", "botm", "idomain")
    mf6.ModflowPrtdis(tracks, **{name: getattr(model.dis, name).get_data() for name in names})
    mf6.ModflowPrtmip(tracks, porosity=0.2, **options)
    x = np.cumsum(WIDTHS) - WIDTHS / 2
    y = HEIGHTS.sum() - np.cumsum(HEIGHTS) + HEIGHTS / 2
    rows = [(number, cell, x[cell[2]], y[cell[1]], 0.999, name) for number, (cell, name) in enumerate(points)]
    release = {"nreleasepts": len(rows), "packagedata": rows, "nreleasetimes": 1, "releasetimes": [(21.0,)]}
    settings = {"local_z": True, "extend_tracking": True, "boundnames": True, "istopzone": 7}
    mf6.ModflowPrtprp(tracks, pname="starts", **release, **settings)
    mf6.ModflowPrtoc(tracks, trackcsv_filerecord="tracks.csv")
    mf6.ModflowGwfprt(model.simulation, exgmnamea="valley", exgmnameb="tracks")
    model.simulation.register_solution_package(mf6.ModflowEms(model.simulation, filename="tracks.ems"), ["tracks"])


def endings_by_hand(folder, *changes):
    for sample in sorted((folder / "case/valley.export/modflow-samples").iterdir()):
        shutil.rmtree(folder / "by hand", ignore_errors=True)
        run_plainly(edited(sample, folder / "by hand", *changes))
        yield pd.read_csv(folder / "by hand/tracks.csv").query("ireason == 3").sort_values("irpt")


def test_travel_times_and_the_capture_zone_are_as_by_hand(folder):
    def strong_well(model):
        new_well(model, -400.0)

    scenario(folder, strong_well, particles)
    (folder / "at.csv").write_text("name,type,limit (years)\nSpill,travel time,2\n")
    forecast(folder, *SCENARIO, "--capture", "new")
    times = [(ends["t"] - ends["trelease"]).min() for ends in endings_by_hand(folder, strong_well, particles)]
    np.testing.assert_allclose(sample_values(folder)[:, 0], times, rtol=1e-5)
    assert table_of(folder)["limit"][0] == 730.5

    zones = np.zeros((3, 5, 6), int)
    zones[NEW_CELL] = 7
    everywhere = [((int((row, column) == (0, 3)), row, column), "any") for row in range(5) for column in range(6)]
    endings = endings_by_hand(folder, strong_well, lambda model: particles(model, everywhere, izone=zones))
    chances = np.mean([ends["istatus"] == 6 for ends in endings], axis=0)
    (zone,) = load_forecast(folder / "case/valley.state/forecast/result.npz").outlooks[0].maps
    assert 0 < chances.mean() < 1
    np.testing.assert_array_equal(zone.columns["chance"], chances)


def test_data_worth_for_a_scenario_is_that_of_the_dense_posterior(folder):
    case = folder / "case"
    scenario(folder)
    bgapest(case, "forecast", "valley", *SCENARIO, check=True)  # so that the Jacobian follows no run
    bgapest(case, "worth", "valley", *SCENARIO, check=True)
    aimed = pd.read_csv(case / "valley.worth.csv")
    layout = load_layout(case / "valley.modflow.npz")
    with chdir(case):
        finished = load_finished(read_case(Path("valley.bgp")), "this test")
        values = finished.state.values
        rows = adjoint_at(layout, values, case)[3:] * finished.case.transform.slope(values)
    covariance = finished.posterior.among(np.arange(len(values)))
    np.testing.assert_allclose(aimed["sd_now"].unique(), np.sqrt(np.diag(rows @ covariance @ rows.T)), rtol=1e-5)

    scenario(folder, longer, steady_pump)
    (folder / "at.csv").write_text("name,time\nwel_one,131\n")
    bgapest(case, "worth", "valley", *SCENARIO, "--at", "../at.csv", check=True)
    np.testing.assert_allclose(pd.read_csv(case / "valley.worth.csv")["sd_now"], 18, rtol=0.02)
