"""The adjoint of every package and every kind of parameter, against central differences of the real mf6."""

import os
import shutil
from functools import partial

import catchments
import numpy as np
import pytest
from simulations import build, imported, jacobian_errors, needs_modflow

pytestmark = needs_modflow
OLDEST = "BGAPEST_TEST_OLDEST_MF6"  # the folder of the oldest mf6 that is supported
WET = {"wet": True, "newton": True}
SURFACE = ["streambed", "lakebed", "conductance", "pumping", "recharge-by-period", "recharge", "boundary-head"]
SOLUTE = ["porosity", "dispersivity", "pumping", "storage"]
TENSOR = {"k22": 1.0, "k33": 0.3, "angle1": 30.0}


def stream_with_solute(model, cell):
    return [*catchments.stream(model, cell), *catchments.carried(model, cell, dispersion={})]


# The options of `build`, what is added, what is estimated besides K, and the error that is allowed.
CASES = {
    "sfr": ({}, catchments.stream, ["streambed", "storage"], 1e-3),
    "lak": (WET, catchments.lakes, ["lakebed", "k33"], 1e-3),
    "maw": (WET, catchments.long_well, ["storage"], 1e-3),
    "maw, at its head limit": ({}, partial(catchments.long_well, limit=30), ["storage"], 1e-3),
    "mvr": (WET, catchments.movers, SURFACE, 1e-3),
    "uzf": (WET, catchments.soil, ["recharge-by-period"], 1e-2),
    "csub": ({}, catchments.compaction, [], 1e-2),
    "xt3d, isotropic": ({"npf": {"xt3doptions": [()]}}, None, ["k33"], 1e-3),
    "xt3d": (WET | {"npf": TENSOR | {"xt3doptions": [()]}}, None, ["k33"], 1e-3),
    "xt3d, confined": ({"npf": TENSOR | {"xt3doptions": [()]}}, None, [], 1e-3),
    "xt3d, right-hand side": ({"npf": {"k22": 3.0, "angle1": 10.0, "xt3doptions": [("rhs",)]}}, None, [], 1e-3),
    "gnc": ({}, catchments.ghost_nodes, [], 1e-3),
    "gnc, explicit": ({}, partial(catchments.ghost_nodes, explicit=True), [], 1e-3),
    "variablecv, perched": (
        {"wet": True, "npf": {"cvoptions": [("dewatered",)], "perched": True}},
        None,
        ["k33"],
        1e-3,
    ),
    "drain depth": ({"wet": True}, catchments.deep_drain, ["conductance", "boundary-head"], 1e-3),
    "two models": ({}, catchments.neighbour, [], 1e-3),
    "two models, xt3d": ({}, partial(catchments.neighbour, xt3d=True), [], 1e-3),
    "gwt, sft": (WET, stream_with_solute, [*SOLUTE, "streambed"], 1e-2),
    "gwt, tvd": ({}, partial(catchments.carried, scheme="tvd", dispersion={"xt3d_off": True}), SOLUTE[:2], 1e-2),
    "gwe": ({}, partial(catchments.carried, kind="Gwe", dispersion={"ktw": 5e4, "kts": 2e5}), SOLUTE[:2], 1e-2),
    "by period, with our own equations": (WET, None, ["pumping", "recharge-by-period", "recharge"], 1e-4),
    "in space and time": (WET, None, ["recharge-in-time", "recharge-by-period"], 1e-4),
    "in space and time, with a stream": ({}, catchments.stream, ["recharge-in-time"], 1e-3),
}
ON_DISV_TOO = (
    "mvr",
    "uzf",
    "xt3d",
    "gnc",
    "variablecv, perched",
    "drain depth",
    "two models",
    "gwt, sft",
    "gwe",
    "in space and time",
)


def worst_errors(folder, name, grid):
    options, add, kinds, _ = CASES[name]
    names = ["deep", "fall", "chd_all", "drn_all", "riv_one"]
    build(folder / "sim", grid, transient=True, extra=add and (lambda *parts: names.extend(add(*parts))), **options)
    rows = [f"{output},{time},1,1" for output in names for time in (1, 12.5, 51)]
    said = imported(folder, "\n".join(["name,time,value,sd", *rows]), kinds)
    can_jump = "tvd" in name  # the limiter's choice of an upstream cell changes within 0.1% of this K
    assert ("budget" not in said) if can_jump else ("The adjoint agrees" in said)
    errors = jacobian_errors(folder, 2e-5 if can_jump else 1e-3, directions=1, by_field=True)
    return {field: (rows[int(own.argmax())], own.max()) for field, own in errors.items()}


@pytest.mark.parametrize(
    ("name", "grid"), [*((name, "dis") for name in CASES), *((name, "disv") for name in ON_DISV_TOO)]
)
def test_each_row_agrees_with_differences_for_each_field(tmp_path, name, grid):
    errors = worst_errors(tmp_path, name, grid)
    assert {field: worst for field, worst in errors.items() if not worst[1] < CASES[name][-1]} == {}


@pytest.mark.parametrize("name", ["mvr", "gwt, sft", "xt3d", "by period, with our own equations"])
def test_the_oldest_modflow_that_is_supported(tmp_path, monkeypatch, name):
    if not (os.environ.get(OLDEST) or os.environ.get("BGAPEST_TEST_PROGRAMS")):
        pytest.skip(f"{OLDEST} is not set")
    monkeypatch.setenv("PATH", os.pathsep.join([os.environ[OLDEST], os.environ["PATH"]]))
    assert shutil.which("mf6").startswith(os.environ[OLDEST])
    errors = worst_errors(tmp_path, name, "dis")
    assert np.max([error for _, error in errors.values()]) < CASES[name][-1]
