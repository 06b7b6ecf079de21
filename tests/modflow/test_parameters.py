"""What an import estimates: zones, ranges, and packages that are written in awkward ways."""

import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catchments import carried, stream
from simulations import build, imported, jacobian_error, needs_modflow, world
from support import bgapest

from bgapest.case.reader import read_case
from bgapest.cli.tools import MORE_KINDS
from bgapest.core.errors import InputError
from bgapest.jobs.modflow_case import implausible
from bgapest.modflow.kinds import KINDS

TABLE = "name,x,y,screen_top,screen_bottom,time,value,sd\na,{},{},30,5,1,31.5,0.05\n".format(*world(1, 2))


def case_in(folder):
    with chdir(folder / "case"):
        return read_case(Path("valley.bgp"))


def test_the_command_offers_every_kind():
    assert list(KINDS) == ["k", *MORE_KINDS]


@needs_modflow
@pytest.mark.parametrize(
    "zones",
    [
        "Layer,Row,Column,Zone\n1,,,gravel\n2,,,Clay\n3,,,rock\n3,5,6,gravel\n",
        "30*gravel 30*clay\n29*rock gravel".replace("gravel", "1").replace("clay", "2").replace("rock", "3"),
    ],
)
def test_each_zone_has_its_own_prior_or_is_held(tmp_path, zones):
    build(tmp_path / "sim")
    (tmp_path / "zones.csv").write_text(zones)
    gravel, clay, rock = ("gravel", "clay", "rock") if "Zone" in zones else "123"
    imported(tmp_path, TABLE, zones=Path("zones.csv"), held=[clay], ranges=[f"k@{rock}=0.5:50"])
    case = case_in(tmp_path)
    assert case.parameters.group_names.tolist() == [f"k_{gravel}", f"k_{rock}"]
    assert [len(one.members) for one in case.associations] == [30, 29]
    whole = [one.thetas[0] + case.mean_prior.covariance[i, i] for i, one in enumerate(case.associations)]
    assert whole == pytest.approx([1.5, (np.log(100) / 4) ** 2], rel=0.01)
    assert jacobian_error(tmp_path) < 1e-4


@needs_modflow
@pytest.mark.parametrize(
    ("zones", "choices", "message"),
    [
        ("layer,row,column,zone\n1,1,1,a\n1,6,1,a", {}, r"zones\.csv line 3: row '6' does not exist"),
        ("layer,zone\nabout 1,a\n2,b", {}, r"zones\.csv line 2: 'layer' is 'about 1'"),
        ("layer,zone\n1,a\n#DIV/0!,b", {}, r"zones\.csv line 3: '#DIV/0!' is a spreadsheet's error"),
        ("layer,cell,zone\n1,1,a", {}, r"zones\.csv line 2: the grid has no cell"),
        ("1 1 1\n2 2 x", {}, r"zones\.csv line 2: 'x' is no zone's number"),
        ("40*1\n40*2", {}, r"zones\.csv line 2: ends after 80 numbers, but the grid needs 90"),
        ("90*1", {"held": ["2"]}, "there is no zone '2'"),
        ("90*1", {"held": ["1"]}, "every cell of K is held"),
        ("90*1", {"ranges": ["k=1:300", "k=2:200"]}, "k has a range already"),
        ("90*1", {"ranges": ["k=300:1"]}, "the lower first"),
        ("90*1", {"ranges": ["ss=1e-6:1e-3"]}, "ss is not estimated"),
        ("90*1", {"ranges": ["k=1e-6:1e-3"]}, "most of the simulation's own values are outside it"),
    ],
)
def test_zones_and_ranges_that_do_not_fit_are_refused(tmp_path, zones, choices, message):
    build(tmp_path / "sim")
    (tmp_path / "zones.csv").write_text(zones)
    with pytest.raises(InputError, match=message):
        imported(tmp_path, TABLE, zones=Path("zones.csv"), **choices)


@needs_modflow
def test_an_array_of_zones_that_looks_transposed_gets_a_warning(tmp_path):
    build(tmp_path / "sim")
    (tmp_path / "zones.txt").write_text("1 1 1 2 2\n" * 6)
    assert "rows and columns are not swapped" in imported(tmp_path, TABLE, zones=Path("zones.txt"))


@needs_modflow
def test_a_reach_whose_bed_a_period_sets_is_named_and_left_as_it_is(tmp_path):
    def silting(model, cell):
        stream(model, cell)
        model.sfr.perioddata = {0: [(0, "inflow", 500)], 1: [(1, "bedk", 0.01)]}

    build(tmp_path / "sim", transient=True, extra=silting)
    said = imported(tmp_path, "name,time,value,sd\ngauge,21,-520,10\n", ["streambed"])
    assert "the bed of reach 2 in brook" in said
    assert [name for name in case_in(tmp_path).parameters.names.tolist() if "sfr" in name] == ["sfr_8", "sfr_10"]


@needs_modflow
def test_a_river_is_never_moved_below_its_bed(tmp_path):
    def shallow(model, cell):
        from flopy import mf6

        rows = [(cell(0, 1, 2), 33.01, 400, 33), (cell(0, 1, 3), 33, 400, 33)]
        mf6.ModflowGwfriv(model, stress_period_data=rows, pname="ditch", filename="ditch.riv")

    build(tmp_path / "sim", extra=shallow)
    said = imported(tmp_path, TABLE, ["boundary-head"])
    assert "1 cell of ditch" in said
    assert "The adjoint agrees" in said
    assert "failed" not in bgapest(tmp_path / "case", "valley", check=True).stderr
    estimate = pd.read_csv(tmp_path / "case/valley.bpp.fin", sep=r"\s+", index_col=0)["ParamVal"]
    assert estimate["rivh.2_9"] == pytest.approx(-0.01, abs=2e-4)


@needs_modflow
def test_a_porosity_above_1_is_flagged_with_no_range(tmp_path):
    build(tmp_path / "sim", transient=True, extra=carried)
    imported(tmp_path, TABLE, ["porosity"])
    with chdir(tmp_path / "case"):
        case = read_case(Path("valley.bgp"))
        values = np.loadtxt("valley.values.txt")
        assert not list(implausible(case, values))
        values[-1] = 1.04
        assert "outside their range" in next(implausible(case, values))


@needs_modflow
def test_a_cell_outside_the_range_is_held_and_an_implausible_estimate_is_flagged(tmp_path):
    def lake_cell(model, _):
        k = model.npf.k.array
        k[0, 4, 4] = 1e4
        model.npf.k = k

    build(tmp_path / "sim", extra=lake_cell)
    rows = [f"t{row}{column},k,2,{row},{column},400,0.05" for row in (1, 3, 5) for column in (2, 4, 6)]
    said = imported(tmp_path, "\n".join(["name,type,layer,row,column,value,sd", *rows]), ranges=["k=0.5:60"])
    assert "the K of 1 cell is outside the range 0.5 to 60" in said
    assert "k_29" not in case_in(tmp_path).parameters.names.tolist()
    path = tmp_path / "case/valley.bgp"
    path.write_text(path.read_text().replace("errors=fitted", "errors=stated"))
    warned = bgapest(tmp_path / "case", "valley", check=True).stderr
    assert re.search(r"\d+ of the 88 values of k_layers1-3 are outside their range", warned)
    assert "the mean of k_layers1-3 has moved to" in warned


@needs_modflow
def test_binary_lists_and_multipliers_of_the_users_take_ours_too(tmp_path):
    def awkward(model, cell):
        from flopy import mf6

        shares = np.linspace(0.5, 1.5, 30).reshape(1, 5, 6)
        options = {"auxiliary": "share", "auxmultname": "share", "pname": "more", "filename": "more.rch"}
        mf6.ModflowGwfrcha(model, recharge=2e-4, aux={0: shares, 2: 2 * shares}, **options)
        data = {0: {"filename": "edge.bin", "binary": True, "data": [(cell(1, 4, 0), 33.0, 12.0)]}}
        mf6.ModflowGwfghb(model, stress_period_data=data, pname="edge", filename="edge.ghb")

    build(tmp_path / "sim", transient=True, extra=awkward)
    said = imported(tmp_path, TABLE.replace(",1,31.5", ",51,31.5"), ["recharge", "recharge-by-period", "conductance"])
    assert "Not used" not in said
    assert said.count("of more") == 2
    assert "of edge" in said
    assert jacobian_error(tmp_path) < 1e-4


@needs_modflow
def test_every_kind_goes_through_the_estimate_the_report_and_the_export(tmp_path):
    build(tmp_path / "sim", transient=True, extra=stream)
    table = "name,time,value,sd\ndeep,21,32.2,0.05\ngauge,21,-520,10\ngauge,51,,\n"
    imported(tmp_path, table, ["streambed", "pumping", "recharge-by-period", "boundary-head"])
    case = tmp_path / "case"
    assert not bgapest(case, "valley", check=True).stderr
    assert "The Jacobian agrees" in bgapest(case, "check", "valley", "--jacobian", check=True).stdout
    for command in (
        ["sample", "valley", "--count", 2],
        ["report", "valley"],
        ["export", "valley", "--samples", "valley.samples.csv"],
    ):
        bgapest(case, *command, check=True)
    cells = pd.read_csv(case / "valley.export/cells.csv", index_col="name")
    assert cells.loc["wel_22_3", ["period", "sd"]].tolist() == pytest.approx([3, 0.1], rel=0.01)
    assert cells.loc["rchp_3", "sd"] == pytest.approx(0.25, rel=0.01)
    heads = (case / "valley.export/modflow/valley.chd").read_text().partition("BEGIN period 1")[2].split()
    assert float(heads[3]) == pytest.approx(34 + cells.loc["chdh_1", "estimate"])
