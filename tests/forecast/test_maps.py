"""The report and the GIS files of a forecast. GDAL's own programs and flopy are the judges."""

import json
import re
import subprocess
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from processes import needs
from scenarios import calibrate, edited, forecast, new_well, run_plainly, runs_made
from simulations import build, imported, needs_modflow
from support import bgapest

from bgapest.jobs.inactive_cells import inactive_parameters
from bgapest.report.charts import _stretches
from bgapest.storage.forecasts import load_forecast


def gdal(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


@needs_modflow
def test_the_report_leads_with_the_forecasts_and_has_the_flow(tmp_path):
    import flopy

    folder = calibrate(tmp_path, kinds=("recharge-by-period",))
    case = folder / "case"
    edited(folder / "sim", folder / "scenario", new_well)
    bgapest(case, "report", "valley", "--no-run", check=True)
    assert "since --no-run was given" in (case / "valley.report.html").read_text()
    assert runs_made(folder) == 0

    forecast(folder, "--scenario", "../scenario", "--minus", "base", "--drawdown", 0.1)
    before = runs_made(folder)
    bgapest(case, "report", "valley", check=True)
    assert runs_made(folder) == before
    page = (case / "valley.report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == ["Forecasts", "Heads and water budget", "Fit", "Hydrographs"]
    assert re.search(r"deep</td><td[^>]*>2020-02-21</td><td>change of head", page)
    assert "of which 0 failed" in page
    assert "R-hat" not in page

    export = case / "valley.export"
    run_plainly(export / "modflow")
    rates = flopy.utils.Mf6ListBudget(export / "modflow/valley.lst").get_cumulative()
    shown = re.search(r"GHB \(ghb_0\)</td><td>[\d.]+</td><td>([\d.]+)<", page)
    assert float(shown[1]) == pytest.approx(rates["GHB_OUT"][-1] / 51, rel=1e-3)

    falls = []
    for sample in sorted((export / "modflow-samples").iterdir()):
        heads = []
        for changes in (), (new_well,):
            run_plainly(edited(sample, folder / "by hand", *changes))
            with flopy.utils.HeadFile(folder / "by hand/valley.hds") as file:
                heads.append(file.get_data().ravel())
        falls.append(heads[0] - heads[1])
    (drawdown,) = load_forecast(case / "valley.state/forecast/result.npz").outlooks[0].maps
    active = np.arange(90) != 3
    np.testing.assert_allclose(drawdown.columns["median"][active], np.median(falls, axis=0)[active], atol=1e-5)
    np.testing.assert_array_equal(drawdown.columns["chance"][active], np.mean(np.array(falls) > 0.1, axis=0)[active])

    control = case / "valley.bgp"
    control.write_text(control.read_text().replace("sig_0=1", "sig_0=2"))
    bgapest(case, "valley", check=True)
    bgapest(case, "report", "valley", "--no-run", check=True)
    assert "valley.forecast.csv rests on an earlier estimate" in (case / "valley.report.html").read_text()


def even_cells(model, _):
    model.dis.delr = 80.0
    model.dis.delc = 50.0
    for name in "xorigin", "yorigin", "angrot":
        getattr(model.dis, name).set_data(0.0)


@needs_modflow
@needs("gdallocationinfo")
def test_gdal_finds_a_turned_grid_at_its_place(tmp_path):
    from flopy.discretization import StructuredGrid

    build(tmp_path / "sim", extra=even_cells)
    grid = StructuredGrid(np.full(5, 50.0), np.full(6, 80.0), xoff=431_000, yoff=5_212_000, angrot=-33)
    x, y = grid.xcellcenters[3, 1], grid.ycellcenters[3, 1]
    imported(tmp_path, f"name,x,y,layer,value,sd\nw,{x},{y},2,32,0.05\n", origin=(431_000, 5_212_000), rotation=-33)
    case = tmp_path / "case"
    assert "cell 2 4 2" in (case / "valley.observed.csv").read_text()
    bgapest(case, "valley", check=True)
    edited(
        tmp_path / "sim",
        tmp_path / "scenario",
        lambda model: model.wel.stress_period_data.set_data([((1, 1, 1), -9.0, "p")], 0),
    )
    (tmp_path / "at.csv").write_text(f"name,x,y,layer\nfarm,{x},{y},1\n")
    forecast(tmp_path, "--scenario", "../scenario", "--minus", "base", "--count", 3)
    assert "is in degrees" in bgapest(case, "export", "valley", "--crs", 4326).stderr
    assert "is not a known coordinate system" in bgapest(case, "export", "valley", "--crs", "UTM").stderr
    bgapest(case, "export", "valley", "--crs", "EPSG:32632", check=True)

    folder = case / "valley.export/valley.gis"
    cells = pd.read_csv(case / "valley.export/cells.csv").set_index(["layer", "row", "column"])["estimate"]
    for row, column in (3, 1), (0, 5), (4, 0):
        place = [str(centres[row, column]) for centres in (grid.xcellcenters, grid.ycellcenters)]
        painted = gdal("gdallocationinfo", "-valonly", "-geoloc", folder / "k.layer2.estimate.tif", *place)
        assert float(painted) == pytest.approx(cells[2, row + 1, column + 1], rel=1e-6)
        found = gdal("ogr2ogr", "-f", "GeoJSON", "/vsistdout/", folder / "valley.gpkg", "k", "-spat", *place, *place)
        estimates = [feature["properties"]["estimate"] for feature in json.loads(found)["features"]]
        np.testing.assert_allclose(sorted(estimates), sorted(cells[:, row + 1, column + 1]), rtol=1e-8)
    for name in "valley.gpkg", "drawdown_scenario_minus_base.layer1.median.tif":
        assert "EPSG:32632" in gdal("gdalsrsinfo", "-o", "epsg", folder / name)
    assert "forecast_scenario_minus_base (Point)" in gdal("ogrinfo", folder / "valley.gpkg")


@needs("gdallocationinfo")
def test_any_case_with_coordinates_gets_gis_files(example):
    example.write().invert()
    example.run("export", "case", "--crs", "none", check=True)
    path = example / "case.export/case.gis/association_1.estimate.tif"
    painted = [
        float(gdal("gdallocationinfo", "-valonly", "-geoloc", path, *map(str, point))) for point in example.points[::5]
    ]
    np.testing.assert_allclose(painted, example.values()[0][::5], rtol=1e-6)


def test_a_line_does_not_join_the_data_to_a_distant_forecast():
    assert [part.tolist() for part in _stretches(np.array([0.0, 30, 61, 91, 700]))] == [[0, 1, 2, 3], [4]]


def test_the_inactive_cells_of_a_pest_case_are_found(example):
    files = {
        "mfsim.nam": "BEGIN timing\nTDIS6 t\nEND timing\nBEGIN models\nGWF6 m.nam m\nEND models\n",
        "t": "BEGIN perioddata\n1 1 1\nEND perioddata\n",
        "m.nam": "BEGIN packages\nDIS6 m.dis\nEND packages\n",
        "m.dis": "BEGIN dimensions\nNLAY 1\nNROW 3\nNCOL 4\nEND dimensions\nBEGIN griddata\ndelr\nCONSTANT 1\n"
        "idomain\nINTERNAL\n0 1 1 1\n1 1 1 1\n1 1 0 1\nEND griddata\n",
    }
    assert not inactive_parameters(example.write().read()).any()
    for name, text in files.items():
        (example / name).write_text(text)
    with chdir(example.folder):
        assert np.flatnonzero(inactive_parameters(example.read())).tolist() == [0, 10]
