"""Tables as loggers and offices make them give the same measurements as a plain one."""

import shutil
import zipfile
from contextlib import chdir
from datetime import date, datetime, time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulations import build, needs_modflow, world

from bgapest.core.errors import InputError
from bgapest.modflow.grid_reading import read_grids
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table.reading import Tables
from bgapest.modflow.table.units import parse_unit
from bgapest.text import workbooks

XA, YA = world(1, 2)
XB, YB = world(3, 4)
A = f"{XA},{YA},2"
B = f"{XB},{YB},3"
SITES = f"name,x,y,layer,sd (m)\nMW 1,{A},0.02\nMW2,{B},0.02\n"
EXPECTED = [("mw_1", 12.5, 31.25, 50), ("mw_1", 30.25, 31.5, 50), ("mw2", 12.5, 30.125, 50)]


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    def in_metres(model, _):
        model.dis.length_units = "meters"

    folder = tmp_path_factory.mktemp("sim")
    build(folder, transient=True, extra=in_metres)
    simulation = Simulation(folder)
    return simulation, read_grids(simulation, None)


@pytest.fixture
def read(valley, tmp_path):
    """Return a function that reads files, given as texts or as a workbook's sheets, into measurements and remarks."""

    def read_files(*files, simulation=valley[0], **named):
        paths = []
        for stem, content in [*((f"t{number}", one) for number, one in enumerate(files)), *named.items()]:
            paths.append(Path(f"{stem}.csv" if isinstance(content, str) else f"{stem}.xlsx"))
            save(tmp_path / paths[-1], content)
        remarks = Remarks()
        with chdir(tmp_path):
            found = Tables(paths, simulation, valley[1], Outputs(simulation, valley[1]), remarks).measurements()
        return found, "\n".join([*remarks.lines, *remarks.warnings])

    return read_files


def save(path, content):
    import openpyxl

    if isinstance(content, str):
        path.write_text(content, "utf-8")
        return
    book = openpyxl.Workbook()
    for title, rows in content.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def long(headings, *rows):
    """Return a table of the three expected rows, with these further columns."""
    places = f"MW 1,{A}", f"MW 1,{A}", f"MW2,{B}"
    return "\n".join([f"name,x,y,layer,{headings}", *(f"{place},{row}" for place, row in zip(places, rows))])


def in_feet(metres):
    return repr(metres / 0.3048)


SPELLINGS = {
    "plain": [long("time,value,sd", "12.5,31.25,.02", "30.25,31.5,.02", "12.5,30.125,.02")],
    "units in headings": [long("time (h),head [cm],sd_mm", "300,3125,20", "726,3150,20", "300,3012.5,20")],
    "an sd in the value's unit": [long("time,head (cm),sd", "12.5,3125,2", "30.25,3150,2", "12.5,3012.5,2")],
    "a column of units": [
        long("time,value,unit,sd (m)", "12.5,31.25,m asl,.02", f"30.25,{in_feet(31.5)},ft,.02", "12.5,30.125,mAOD,.02")
    ],
    "date and time apart": [
        long(
            "Date,Time,value,sd",
            "13/01/2020,12:00,31.25,.02",
            "31/01/2020,6:00 AM,31.5,.02",
            "13/01/2020,0.5,30.125,.02",
        )
    ],
    "the date beside the simulation's time": [
        long(
            "date,time,value,sd", "2020-01-13,12.5,31.25,.02", "2020-01-31,30.25,31.5,.02", "2020-01-13,12.5,30.125,.02"
        )
    ],
    "a column to a well": [SITES, "Date Time;MW 1;MW2\n13.01.2020 12:00;31,25;30,125\n31.01.2020 06:00;31,5;\n"],
    "a row of units": [SITES, "time,MW 1,MW2\nhours,cm,(m)\n300,3125,30.125\n726,3150,NaN\n"],
    "a row of quantities": [SITES, "time,MW 1,MW2\n,head (cm),head (m)\n12.5,3125,30.125\n30.25,3150,-\n"],
    "units in the cells": [long("time,value,sd", "12.5,3125 cm,2", "30.25,31.5m,20 mm", "12.5,30.125,.02")],
    "a well and its quantity": [SITES, "time,MW 1 level (cm),MW2_head\n12.5,3125,30.125\n30.25,3150,\n"],
    "the place once": [
        f"name,x,y,layer,time,value,sd\nMW 1,{A},12.5,31.25,.02\nmw 1,,,,30.25,31.5,.02\nMW2,{B},12.5,30.125,.02"
    ],
    "a header after #": ["# " + long("time,value,sd", "12.5,31.25,.02", "30.25,31.5,.02", "12.5,30.125,.02")],
    "a workbook": [
        {
            "Notes": [["Surveyed in January"]],
            "Wells": [
                ["Well", "Easting", "Northing", "Layer", "SD"],
                ["MW 1", XA, YA, 2, 0.02],
                ["MW2", XB, YB, 3, "0.02"],
            ],
            "Levels": [
                ["Water levels"],
                [],
                ["Date", "Time", "MW 1 (m)", "MW2"],
                [date(2020, 1, 13), time(12), 31.25, 30.125],
                [datetime(2020, 1, 31), 0.25, "31,5", "#N/A"],
            ],
        }
    ],
}


def summary(found):
    return [(one.site, *(pytest.approx(x) for x in (one.time, one.value, one.weight))) for one in found]


@needs_modflow
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_measurements(read, name):
    found, _ = read(*SPELLINGS[name])
    assert summary(found) == EXPECTED
    assert [one.where for one in found] == ["cell 2 2 3 of valley"] * 2 + ["cell 3 4 5 of valley"]


@needs_modflow
def test_a_loggers_own_file_is_named_after_its_well(read):
    export = "Site,MW2\nSerial_number:,1042\nLEVEL\n"
    export += "Date,Time,ms,LEVEL,TEMPERATURE\n1/13/2020,12:00:00 pm,0,30.125,9"
    found, said = read(SITES, MW2=export)
    assert summary(found) == EXPECTED[2:]
    assert "Not used: the columns 'ms', 'temperature' of MW2.csv" in said
    assert "Not used: the sites 'MW 1'" in said


@needs_modflow
@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("UNIT: ft\ndate,level\n2020-01-13,99", "line 1: 'UNIT: ft' is not read"),
        ("# time zone: UTC+10\ndate,level (m)\n2020-01-13,31", "line 1: '# time zone: UTC+10' is not read"),
        ("date,level,remark\n2020-01-13,31,5", "if 31,5 is one number"),
    ],
)
def test_what_may_be_lost_draws_a_warning(read, table, warning):
    assert warning in read(SITES, MW2=table)[1]


@needs_modflow
def test_names_that_look_alike_stay_apart_and_a_dry_point_is_below_its_elevation(read):
    found, _ = read(f"name,x,y,elevation,time,value,sd\nP 1,{XA},{YA},15,1,dry,1\nP_1,{XB},{YB},5,1,31,1")
    assert [(one.name, one.value) for one in found] == [("p_1", 15), ("p_1.2", 31)]


@needs_modflow
def test_no_row_vanishes_as_a_comment(read):
    found, said = read(f"name,x,y,layer,time,value,sd\n#1,{A},1,31,1\n# old,{A},1,31,1\n# a remark\nb,{B},1,31,1")
    assert [one.site for one in found] == ["_1", "b"]
    assert "Not used: line 3 of t0.csv, where # makes a row a comment" in said


@needs_modflow
def test_limits_flows_and_shares(read):
    rows = ["name,time,value,unit,sd", "riv_all,1,-2,L/s,10%", "ghb_all,1,< 3,cfs,1", "deep,1,>40,,1"]
    found, _ = read("\n".join(rows))
    cfs = 0.3048**3 * 86_400
    assert [one.value for one in found] == pytest.approx([-172.8, 3 * cfs, 40])
    assert [1 / one.weight for one in found] == pytest.approx([17.28, cfs, 1])
    assert [one.inequality for one in found] == ["none", "less", "greater"]


@needs_modflow
def test_time_zones_are_converted(read, valley, tmp_path):
    folder = shutil.copytree(valley[0].folder, tmp_path / "sim")
    timing = folder / "sim.tdis"
    timing.write_text(timing.read_text().replace("2020-01-01", "2020-01-01T00:00:00+12:00"))
    rows = "2020-01-13T00:00Z,31.25,.02", "2020-01-31 06:00 +1200,31.5,.02", "2020-01-12 19:00,30.125,.02"
    found, _ = read(long('"Date Time, GMT-05:00",value,sd', *rows), simulation=Simulation(folder))
    assert summary(found) == EXPECTED


@needs_modflow
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([long("time,level (m bgl),sd", "1,3,1")], "line 2: the head is in 'm bgl', which is a depth"),
        ([long("time,head (kPa),sd", "1,3,1")], "line 2: the head cannot be in 'kpa'"),
        (["name,time,head (m),sd\nriv_all,1,3,1"], "line 2: the flow cannot be in 'm'"),
        ([long("time,k (m/s),sd (m/s)", "1,3,1")], "line 2: the sd of a k .* natural log"),
        ([long("time,value,sd", "12:00,3,1")], "line 2: .* a time of day with no date"),
        ([long("date,time,value,sd", "2020-01-20,13,3,1")], "line 2: the columns date and time disagree"),
        ([long("time,value,sd", "2020-01-20 13:00 CET,3,1")], "line 2: .* time zone or unit 'cet'"),
        ([long("time,value,sd", "2020-01-20 25:00,3,1")], "line 2: .* neither a number nor a date"),
        ([long("time,value", "1,3")], "line 2: 'MW 1' has a value but no sd"),
        ([SITES, "time,MW 1,MW3\n1,31,31"], "t1.csv line 1: the column 'mw3' .* did you mean mw2"),
        ([SITES, "time,MW 1\n1,31\n9,3O"], "t1.csv line 3, column 'mw 1': 'mw 1' is '3O'"),
        ([SITES, "time,level\n1,31"], "rows are for a site 't1', but no table places that"),
        ([SITES.replace(" (m)", ""), "time,MW 1 (cm)\n1,3100"], "its sd in t0.csv has no unit"),
        ([SITES, f"name,x,time,value\nMW2,{XA},1,31"], "t1.csv line 2: 'MW2' has another x at t0.csv line 3"),
        ([SITES, "name,type,time,value\nMW2,,1,31\nMW2,drawdown,1,1"], "would serve both a head and a drawdown"),
        (["name,time,value (mL/min),sd\nriv_all,1,3,1"], "the flow cannot be in 'ml/min'"),
        ([SITES], "t0.csv line 1: has 'name, x, y, layer, sd .m.', but needs name, value"),
        (
            [{"a": [["name", "time", "value", "sd"], ["deep", 1, "=1+1", 1]]}],
            "formula in the cell C2 has been saved without",
        ),
        (
            [{"a": [["name", "time", "value", "sd"], [], ["deep", 1, "#DIV/0!", 1]]}],
            "sheet 'a' line 3: 'value' is '#DIV/0!'",
        ),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(*files)


def test_a_workbook_that_is_too_large_or_damaged_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "a.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx workbook"):
        workbooks.read_workbook(path)
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="over the limit for a workbook, 1 MiB"):
        workbooks.read_workbook(path)


@given(
    st.sampled_from([("m", 1), ("ft", 0.3048), ("CM", 0.01)]),
    st.sampled_from([("", 1), ("2", 2), ("²", 2), ("^3", 3), ("³", 3)]),
    st.sampled_from([("s", 1), ("day", 86_400), ("h", 3600)]),
    st.sampled_from(["{}/{}", "{} / {}", "{} per {}", "{} {}-1"]),
)
def test_a_unit_has_its_size_however_it_is_written(length, power, duration, form):
    unit = parse_unit(form.format(length[0] + power[0], duration[0]))
    assert unit.powers == (power[1], -1)
    assert unit.size == pytest.approx(length[1] ** power[1] / duration[1])
