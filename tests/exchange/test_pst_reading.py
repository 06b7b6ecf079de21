"""A PEST control file gives the same case in every legal spelling, and no value is made up."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pest_cases import CLASSIC, imported, write_model

from bgapest.case.reader import read_case
from bgapest.core.errors import InputError

PARAMETERS = [
    ("k#1", "log", "factor", 2.5, 0.1, 100.0, "kg", 1.0, 0.0, 1),
    ("k2", "log", "factor", 2.5, 0.1, 100.0, "kg", 1.0, 0.0, 1),
    ("q", "none", "relative", -1500.0, -4000.0, 0.0, "qg", -2.0, 0.25, 1),
    ("untied", "fixed", "factor", 7.0, 1.0, 10.0, "kg", 1.0, 0.0, 1),
    ("k3", "tied", "factor", 5.0, 0.1, 100.0, "kg", 1.0, 0.0, 1),
]
OBSERVATIONS = [("mw#2", 1096.5, 10.0, "heads"), ("na", -0.125, 0.5, "flows"), ("later", 3.0, 0.0, "heads")]
GROUPS = [("kg", "relative", 0.02, 0.0), ("qg", "relative", 0.005, 1.5)]
COMMAND = """python "my model.py" --tag 'a b' x++y"""
NUMBERS = [repr, "{:.6E}".format, lambda v: f"{v:.6E}".replace("E", "D"), lambda v: f"{v:.6E}".replace("E", "")]


@st.composite
def spellings(draw):
    """Draw one legal spelling of the case, as the bytes of each file by its name."""
    number = draw(st.sampled_from(NUMBERS))
    upper = draw(st.sampled_from([str, str.upper]))
    gap = draw(st.sampled_from([" ", "\t", "   ", ", ", ","]))
    files = {}

    def words(row):
        return [number(item) if isinstance(item, float) else upper(str(item)) for item in row]

    def section(heading, columns, rows, extra=()):
        if not draw(st.booleans()):
            comment = draw(st.sampled_from(["", " # tied to 'nothing", "\t#++forecasts(na)"]))
            lines = [gap.join(words(row[: len(columns)])) + comment for row in [*rows, *extra]]
            return [upper(f"* {heading}"), *lines]
        if extra:
            columns = [*columns, "partied"]
        name = f"{heading}.csv"
        separator = draw(st.sampled_from(",;\t "))
        order = draw(st.permutations(range(len(columns))))
        blanks = ["nan", "-9.9"]
        if separator != " ":
            blanks.append("")
        blank = draw(st.sampled_from(blanks))
        if extra:
            tied_to = dict(extra)
            rows = [(*row, tied_to.get(row[0], blank)) for row in rows]
        files[name] = "".join(separator.join(words(row[i] for i in order)) + "\n" for row in [columns, *rows])
        option = ""
        if separator == " ":
            option = draw(st.sampled_from(["sep w", "sep=w"]))
        return [upper(f"* {heading} external"), f'"{name}" {option} missing_values=-9.9']

    columns = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp", "scale", "offset", "dercom")
    quote = draw(st.sampled_from(["", '"', "'"]))
    template = f"{quote}m.tpl{quote} {quote}m.in{quote}"
    instructions = f"{quote}m.ins{quote} {quote}m.out{quote}"
    sections = [
        draw(st.sampled_from([["* control data keyword", "noptmax 0"], ["* control data", "restart estimation"]])),
        section("parameter groups", ("pargpnme", "inctyp", "derinc", "derinclb"), GROUPS),
        section("parameter data", columns, PARAMETERS, [("k3", "k2")]),
        draw(st.sampled_from([[], ["* observation groups"], ["* observation groups", "heads", "flows"]])),
        section("observation data", ("obsnme", "obsval", "weight", "obgnme"), OBSERVATIONS),
        ["* model command line", COMMAND],
        draw(st.sampled_from([["* model input/output", template], ["* model input", template, "* model output"]])),
        [instructions],
        draw(st.sampled_from([[], ["* prior information"], ["* prior information", "a 1 * log(k2)", "& = 0 1 heads"]])),
    ]
    lines = [line for lines in sections for line in lines]
    for filler in "", "# a remark", upper("++forecasts(later)"):
        lines.insert(draw(st.integers(0, len(lines))), filler)
    files["case.pst"] = "\n".join([upper("pcf"), *lines, ""])
    end = draw(st.sampled_from(["\n", "\r\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return {name: text.replace("\n", end).encode(encoding) for name, text in files.items()}


@settings(max_examples=150)
@given(files=spellings())
def test_every_spelling_gives_the_same_case(tmp_path_factory, files):
    folder = tmp_path_factory.mktemp("pst")
    for name, data in files.items():
        (folder / name).write_bytes(data)
    write_model(folder, [row[0] for row in PARAMETERS], [row[0] for row in OBSERVATIONS])
    case, _ = imported(folder)
    parameters = case.parameters
    observations = case.observations
    listing = case.listing
    assert parameters.names.tolist() == ["k#1", "k2", "q"]
    assert parameters.start.tolist() == [2.5, 2.5, -1500]
    assert case.bounds.lower.tolist() == [0.1, 0.1, -4000]
    assert case.bounds.upper.tolist() == [100, 100, 0]
    assert parameters.derinc.tolist() == [0.02, 0.005]
    assert parameters.derinclb.tolist() == [0, 1.5]
    assert (listing.expand(np.array([1.0, 3, 4])) * listing.scale + listing.offset).tolist() == [1, 3, -7.75, 7, 6]
    found = list(zip(observations.names.tolist(), observations.values, observations.weights))
    assert found == [row[:3] for row in OBSERVATIONS]
    assert observations.named_forecasts.tolist() == [2]
    assert case.interface.command == COMMAND
    assert case.interface.input_files == ("m.in",)
    assert case.warnings == ()


def changed(tmp_path, old, new):
    assert old in CLASSIC
    (tmp_path / "case.pst").write_text(CLASSIC.replace(old, new))
    write_model(tmp_path, ["a", "b"], ["y1", "y2"])
    return tmp_path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a log", "a lgo", "line 9: 'a' has the partrans 'lgo'.*did you mean log"),
        ("y1 2.2 10", "y1 10", "line 12: 'y1 10 o' has 3 items"),
        ("y1 2.2", "y1 2,2", "line 12: 'y1' has the obsval '2,2'"),
        ("y1 2.2", "y1 2020-01", "line 12: 'y1' has the obsval '2020-01'"),
        ("b log", "b tied", "line 10: 'b' is tied to ''"),
        ("a log factor 1.0", "a log factor -1", "under log it must be above 0"),
        ("./m.sh\n", "", "has no '\\* model command line'"),
        ("* observation data\n", "* observation data external\nlost.csv\n", "line 12: there is no file 'lost.csv'"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(changed(tmp_path, old, new))


@pytest.mark.parametrize(
    ("group", "side"), [("lessthan", -1), ("L_x", -1), (">@x", -1), ("greater_flow", 1), ("g_x", 1), ("<@x", 1)]
)
def test_a_group_of_inequalities_keeps_its_side(tmp_path, group, side):
    case, said = imported(changed(tmp_path, "0.6 10 o", f"0.6 10 {group}"))
    assert case.observations.weights.tolist() == [10, 10]
    assert case.observations.sides.tolist() == [0, side]
    assert group.lower() in said


def test_regularisation_is_not_fitted(tmp_path):
    case, said = imported(changed(tmp_path, "0.6 10 o", "0.6 10 regul_k"))
    assert case.observations.weights.tolist() == [10, 0]
    assert "regul_k" in said


def test_a_range_is_named_as_not_carried_over(tmp_path):
    folder = changed(tmp_path, "* observation data\ny1 2.2 10 o\ny2 0.6 10 o", "* observation data external\no.csv")
    (folder / "o.csv").write_text("name,value,weight,group,less_than,greater_than\ny1,,10,o,,2\ny2,5,10,o,9,1\n")
    case, said = imported(folder)
    assert case.observations.weights.tolist() == [10, 0]
    assert case.observations.values[0] == 2
    assert case.observations.sides[0] == 1
    assert "the ranges (both less_than and greater_than) of y2" in said


def test_an_external_table_has_each_cell_used_or_named(tmp_path):
    folder = changed(tmp_path, "* observation data\ny1 2.2 10 o\ny2 0.6 10 o", "* observation data external\no.csv")
    (folder / "o.csv").write_text("name,value,weight,group,less_than,depth\ny1,2.2,10,o,,4\ny2,5,10,o,99,\n")
    case, said = imported(folder)
    assert case.observations.values.tolist() == [2.2, 99]
    assert case.observations.sides.tolist() == [0, -1]
    assert "the columns depth of the observation data" in said
    (folder / "o.csv").write_text("obsnme,obsval,weight,obgnme\ny1,2.2,10,o\ny2,,10,o\n")
    with pytest.raises(InputError, match=r"o\.csv line 3: 'y2' has no obsval"):
        imported(folder)


def test_a_groups_covariance_file_and_double_precision_carry_over(tmp_path):
    folder = changed(tmp_path, "* observation data", "* observation groups\no noise.cov\n* observation data")
    (folder / "case.pst").write_text((folder / "case.pst").read_text().replace("single", "double"))
    (folder / "noise.cov").write_text("0.04 0.01\n0.01 0.09\n")
    (folder / "m.tpl").write_text("ptf ~\n~a                        ~ ~b           ~\n")
    imported(folder)
    with chdir(folder):
        case = read_case(Path("case.bgp"))
    assert case.correlated_errors.covariance.tolist() == [[0.04, 0.01], [0.01, 0.09]]
    (text,) = case.interface.templates.filled(np.full(2, 5400001.01))
    assert list(map(float, text.split())) == [5400001.01, 5400001]


@pytest.mark.parametrize(
    "table",
    [
        "obsnme;obsval;weight;obgnme\ny1;13.125;10;o\ny2;1;10;o\n",
        "Well;Head;1/sd;Kind\nobsnme;obsval;weight;obgnme\ny1;13,125;10;o\ny2;1,0;10;o\n",
    ],
)
def test_a_table_with_semicolons(tmp_path, table):
    folder = changed(tmp_path, "data\ny1 2.2 10 o\ny2 0.6 10 o", "data external\no.csv sep=;")
    (folder / "o.csv").write_text(table)
    assert imported(folder)[0].observations.values.tolist() == [13.125, 1]


@pytest.mark.parametrize(("upper", "kept"), [("1e-3", True), ("1e10", False)])
def test_a_small_lower_bound_is_kept_or_named(tmp_path, upper, kept):
    line = next(line for line in CLASSIC.split("\n") if line.startswith("a log"))
    case, said = imported(changed(tmp_path, line, f"a log factor 1e-6 1e-10 {upper} {' '.join(line.split()[6:])}"))
    if kept:
        assert case.bounds.lower[0] == 1e-10
        assert "the bounds of a that lie so far out" not in said
    else:
        assert case.bounds.lower[0] != 1e-10
        assert "the bounds of a that lie so far out" in said


def test_columns_of_cells_give_a_field(tmp_path):
    rows = "\n".join(line for line in CLASSIC.split("\n") if line.startswith(("a log", "b log")))
    folder = changed(tmp_path, f"data\n{rows}", "data external\np.csv")
    (folder / "p.csv").write_text("parnme,partrans,parval1,pargp,i,j\na,log,1,g,0,0\nb,log,1,g,0,3\n")
    case, said = imported(folder)
    assert np.ptp(case.parameters.coordinates) == 3
    assert "nugget" not in said


@pytest.mark.parametrize("count", [1, 2])
def test_all_commands_run_unless_dercom_picks_some(tmp_path, count):
    write_model(tmp_path, "ab", ["y1", "y2"])
    text = CLASSIC.replace("./m.sh", "./m.sh\n./post.sh").replace("point 1 0 0", f"point {count} 0 0")
    (tmp_path / "case.pst").write_text(text)
    assert imported(tmp_path)[0].interface.command == "./m.sh && ./post.sh"
    (tmp_path / "case.pst").write_text(text.replace("0.0 1\n* obs", "0.0 2\n* obs"))
    assert imported(tmp_path)[0].interface.command == "./m.sh"


def test_the_old_heading_of_the_parameter_groups(tmp_path):
    write_model(tmp_path, "ab", ["y1", "y2"])
    text = CLASSIC.replace("* parameter groups", "* group definitions and derivative data")
    (tmp_path / "case.pst").write_text(text.replace("relative 0.01", "relative 0.07"))
    assert imported(tmp_path)[0].parameters.derinc.tolist() == [0.07]
