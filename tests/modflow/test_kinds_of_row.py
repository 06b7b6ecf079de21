"""Each kind of row equals a value worked out from plain mf6's output, and the adjoint has its derivatives."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from catchments import everything
from simulations import BOTTOMS, HEIGHTS, WIDTHS, build, imported, jacobian_error, needs_modflow, world
from support import bgapest

from bgapest.core.errors import InputError

pytestmark = needs_modflow
HEAD = "name,type,x,y,layer,screen_top,screen_bottom,minus,minus_time,time,value,sd\n"
A = "{},{}".format(*world(1, 2))
B = "{},{}".format(*world(3, 4))


def saved(folder, name="valley.hds", text="head"):
    """Run the user's simulation, and return what it saved, as (steps, layers, rows, columns)."""
    import flopy

    subprocess.run("mf6", cwd=folder / "sim", check=True, capture_output=True)
    with flopy.utils.HeadFile(folder / "sim" / name, text=text) as file:
        return file.get_alldata().reshape(-1, 3, len(HEIGHTS), len(WIDTHS))


def modelled(folder):
    return pd.read_csv(folder / "case/valley.observed.csv", index_col="name").modelled_at_start


@pytest.mark.parametrize(("grid", "newton"), [("dis", False), ("disv", True), ("disu", False)])
def test_screens_differences_and_pumping_tests(tmp_path, grid, newton):
    model, _ = build(tmp_path / "sim", grid, wet=True, newton=newton, transient=True)
    rows = [
        f"long,,{A},,38,6,,,21,31,0.1",
        f"long,,{A},,38,6,,,28.5,31,0.1",
        f"low,,{A},3,,,,,21,31,0.1",
        f"up,,{A},1,,,low,,21,0.1,0.1",
        "fall,drawdown,,,,,,,9,51,0.1,0.1",
        f"far,,{B},,15,2,long,1,51,0.1,0.1",
        f"long,,{A},,38,6,,1,51,0.1,0.1",
        f"cone,drawdown,{B},,15,2,,,51,0.1,0.1",
        f"test,k,{A},,16,10,,,,4,0.3",
        f"test,transmissivity,{A},,,,,,,150,0.3",
        "riv_all,flow,,,,,,ghb_all,,21,10,1",
    ]
    assert "The adjoint agrees" in imported(tmp_path, HEAD + "\n".join(rows), ["storage", "conductance"])
    heads = saved(tmp_path)  # the steps end at 1, 9, 21, 36 and 51
    k = model.npf.k.array.reshape(heads.shape[1:])

    def long(step):
        own = heads[step, :, 1, 2]
        return np.average(own, weights=k[:, 1, 2] * [own[0] - 20, 8, 6])

    far = np.average(heads[4, 1:, 3, 4], weights=k[1:, 3, 4] * [3, 10])
    flows = {name: pd.read_csv(tmp_path / f"sim/{name}.csv")[f"{name.upper()}_ALL"][2] for name in ("riv", "ghb")}
    expected = {
        "long_1": long(2),
        "long_2": (long(2) + long(3)) / 2,
        "low": heads[2, 2, 1, 2],
        "up": heads[2, 0, 1, 2] - heads[2, 2, 1, 2],
        "fall": heads[1, 1, 3, 3] - heads[4, 1, 3, 3],
        "far": far - long(0),
        "long_minus": long(4) - long(0),
        "cone": 32 - far,
        "test": np.log(np.average(k[1:, 1, 2], weights=[4, 2])),
        "test_transmissivity": np.log(k[:, 1, 2] @ [heads[0, 0, 1, 2] - 20, 8, 12]),
        "riv_all": flows["riv"] - flows["ghb"],
    }
    assert modelled(tmp_path).to_dict() == pytest.approx(expected, abs=1e-6)
    assert jacobian_error(tmp_path) < 1e-4


def test_interpolated_heads_are_bilinear_on_rows_and_columns(tmp_path):
    from scipy.interpolate import RegularGridInterpolator

    build(tmp_path / "sim")
    cells = (1, 2), (3, 4), (2, 0), (0, 5)
    rows = ["w{}{},,{},{},2,,,,,,31,0.1".format(*cell, *world(*cell)) for cell in cells]
    imported(tmp_path, HEAD + "\n".join(rows), interpolate=True)
    down = np.cumsum(HEIGHTS) - HEIGHTS / 2
    across = np.cumsum(WIDTHS) - WIDTHS / 2
    points = [(down[row] - 0.1 * HEIGHTS[row], across[column] - 0.2 * WIDTHS[column]) for row, column in cells]
    inside = np.maximum(points, [down[0], across[0]])  # beyond the last centre, the head is level
    expected = RegularGridInterpolator((down, across), saved(tmp_path)[0, 1])(inside)
    np.testing.assert_allclose(modelled(tmp_path), expected, atol=1e-7)
    assert jacobian_error(tmp_path) < 1e-4


@pytest.mark.parametrize("grid", ["disv", "disu"])
def test_interpolated_heads_are_linear_among_three_cells(tmp_path, grid):
    build(tmp_path / "sim", grid)
    imported(tmp_path, f"{HEAD}a,,{A},2,,,,,,31,0.1", interpolate=True)
    heads = saved(tmp_path)[0, 1]
    west = 0.2 * WIDTHS[2] / WIDTHS[1:3].mean() * (heads[1, 1] - heads[1, 2])
    north = 0.1 * HEIGHTS[1] / HEIGHTS[:2].mean() * (heads[0, 2] - heads[1, 2])
    assert modelled(tmp_path)["a"] == pytest.approx(heads[1, 2] + west + north, abs=1e-7)
    assert jacobian_error(tmp_path) < 1e-4


def test_a_change_since_a_transient_start_is_from_the_initial_head(tmp_path):
    build(tmp_path / "sim", transient=True)
    storage = tmp_path / "sim/valley.sto"
    storage.write_text(storage.read_text().replace("STEADY-STATE", "TRANSIENT"))
    imported(tmp_path, f"{HEAD}a,,{A},2,,,,0,21,0.1,0.1")
    assert modelled(tmp_path)["a"] == pytest.approx(saved(tmp_path)[2, 1, 1, 2] - 32, abs=1e-7)


def drained(model, _):
    """Raise one top cell's bottom above the water table."""
    bottoms = np.ones((3, len(HEIGHTS), len(WIDTHS))) * np.reshape(BOTTOMS, (3, 1, 1))
    bottoms[0, 1, 2] = 33
    model.dis.botm = bottoms
    model.ic.strt = 34.0


@pytest.mark.parametrize("newton", [False, True])
def test_a_dry_well_is_a_datum(tmp_path, newton):
    build(tmp_path / "sim", wet=True, newton=newton, extra=drained)
    rows = [
        f"shallow,,{A},1,,,,,,33.4,0.1",
        f"long,,{A},,38,25,,,,32,0.1",
        f"seen,,{B},,39,36,,,,dry,0.1",
        f"later,,{A},1,,,,,,,",
    ]
    assert "the model has shallow dry" in imported(tmp_path, HEAD + "\n".join(rows))
    heads = saved(tmp_path)[0]
    below = heads[0 if newton else 1, 1, 2]
    expected = {"shallow": below, "long": heads[1, 1, 2], "seen": heads[0, 3, 4], "later": np.nan}
    assert modelled(tmp_path).to_dict() == pytest.approx(expected, abs=1e-6, nan_ok=True)
    table = pd.read_csv(tmp_path / "case/valley.observed.csv", index_col="name")
    assert table.loc["seen", ["value", "inequality"]].tolist() == [36, "less"]

    done = bgapest(tmp_path / "case", "valley", check=True)
    assert "failed" not in done.stdout
    assert "stalled" not in done.stdout


@pytest.fixture(scope="module")
def catchment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("catchment")
    model, _ = build(folder / "sim", transient=True, extra=everything)
    return folder, model


def test_reaches_lakes_wells_solute_and_heat(catchment, tmp_path):
    source, model = catchment
    (tmp_path / "sim").symlink_to(source / "sim")
    rows = [
        "name,type,reach,lake,well,minus,x,y,screen_top,screen_bottom,time,value,sd",
        "q,flow,2,,,,,,,,21,500,10",
        "gain,flow,3,,,q,,,,,21,5,10",
        "z,stage,TOP,,,,,,,,21,31,0.1",
        "pond,,,mill pond,,,,,,,28.5,32,0.1",
        "loss,flow,,1,,,,,,,21,-20,5",
        "pw,,,,1,,,,,,21,31,0.1",
        "pw,flow,,,1,,,,,,21,-40,1",
        "brine,concentration,3,,,,,,,,21,2,0.1",
        f"mw,concentration,,,,,{A},16,10,28.5,12,0.1",
        f"mw,temperature,,,,,{A},16,10,21,12,0.1",
    ]
    imported(tmp_path, "\n".join(rows))
    weights = model.npf.k.array[1:, 1, 2] * [4, 2]
    solute, heat = (
        saved(source, f"{word}.bin", word)[:, 1:, 1, 2] @ weights / weights.sum()
        for word in ("concentration", "temperature")
    )
    own = pd.concat([pd.read_csv(source / f"sim/{name}.csv") for name in ("sfr", "lak", "maw", "sft")], axis=1)
    expected = {
        "q": -own.GAUGE[2],
        "gain": own.GAUGE[2] - own.OUTLET[2],
        "z": own.LEVEL[2],
        "pond": own.POND_STAGE[2:4].mean(),
        "loss": own.SEEPAGE[2],
        "pw": own.BORE[2],
        "pw_flow": -40,
        "brine": own.SALT[2],
        "mw": solute[2:4].mean(),
        "mw_temperature": heat[2],
    }
    assert modelled(tmp_path).to_dict() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,,2,,,,,", "give the type, since a reach has both"),
        ("a,flow,lower,,,,,", "'lower' stands for the numbers 2, 3"),
        ("a,flow,4,,,,,", "SFR has no reach '4'; give its boundname, or its number from 1 to 3"),
        ("a,head,,1,,,,", "a lake has no head"),
        ("a,stage,1,1,,,,", "both a reach and a lake"),
        ("a,temperature,1,,,,,", "no transport package for brook"),
        ("gauge,flow,1,,,,,", "'gauge' is the output 'downstream-flow 2' of brook, but it names the flow of reach 1"),
        ("gauge,head,,,,,,", "but its type is head"),
        (f"wel_all,,,,{A},,", "but its place makes it a head"),
        (f"deep,,,,{A},3,", "but its place is the cell 3 2 3"),
        (f"a,flow,,,{A},1,", "a flow needs a reach"),
        (f"a,haed,,,{A},1,", "did you mean head"),
        (f"a,,,,{A},1,gauge", "minus names 'gauge', which has no head"),
        (f"a,,,,{A},1,nobody", "which no table has"),
    ],
)
def test_a_row_that_says_two_things_is_refused(catchment, tmp_path, row, message):
    (tmp_path / "sim").symlink_to(catchment[0] / "sim")
    with pytest.raises(InputError, match=rf"observed\.csv line 2: .*{message}"):
        imported(tmp_path, f"name,type,reach,lake,x,y,layer,minus,time,value,sd\n{row},21,1,1\n")


@pytest.mark.parametrize("flags", [[], ["--budget", 60]])
def test_a_pumping_test_pins_the_field(tmp_path, flags):
    model, _ = build(tmp_path / "sim")
    measured = 3 * model.npf.k.array[1, 1, 2]
    imported(tmp_path, f"{HEAD}test,k,{A},2,,,,,,{measured},0.05\nb,,{B},2,,,,,,31,1")
    bgapest(tmp_path / "case", "valley", *flags, check=True)
    found = pd.read_csv(tmp_path / "case/valley.bpp.fin", sep=r"\s+", index_col=0)
    assert found.loc["k_39", "ParamVal"] == pytest.approx(measured, rel=0.03)
