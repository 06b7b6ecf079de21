"""One simulation, written in many legal ways, gives one case."""

import shutil
import struct

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from simulations import imported, needs_modflow

from bgapest.core.errors import InputError
from bgapest.modflow import grid_reading
from bgapest.modflow.input_files import around, spelled, words_of

K = np.arange(1, 25).reshape(2, 3, 4) / 4
K33 = np.repeat([0.5, 0.125], 12).reshape(2, 3, 4)
SS = np.repeat([2.0**-10, 2.0**-12], 12).reshape(2, 3, 4)
TABLE = "name,layer,row,column,time,value,sd\na,1,2,2,1,14,0.1\nb,2,2,3,11,13,0.1\npond,,,,11,-80,5\n"
KINDS = ["k33", "storage", "recharge", "conductance"]


class Speller:
    """Writes the simulation, and makes every free choice by `choose`."""

    def __init__(self, folder, choose):
        self.folder = folder
        self.choose = choose
        self.files = 0

    def save(self, stem, data):
        """Write a file under some name, and return that as MODFLOW must be given it."""
        self.files += 1
        name = self.choose(["{}", "deep/er/{}", "with blank/{}", "../outside/{}", "./{}"]).format(
            f"{self.files}.{stem}"
        )
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(data)
        quote = self.choose(["", "'", '"']) or "'" * (" " in name)
        return quote + name + quote

    def text(self, lines):
        return self.choose(["\n", "\r\n"]).join([*lines, ""]).encode()

    def keyword(self, word):
        return self.choose([str.upper, str.lower, str.title])(word)

    def line(self, first, *others, remark=False):
        ending = self.choose(["", "  # see FILEIN x", " as surveyed"]) if remark else ""
        return self.choose(["", "  ", "\t"]) + self.choose([" ", ",", "\t", " , "]).join([first, *others]) + ending

    def comment(self):
        return self.choose([[], ["# END of it"], ["  ! OPEN/CLOSE none"], ["// k"], [""]])

    def block(self, title, lines, can_be_kept=True):
        lines = [*self.comment(), *lines, *self.comment()]
        if can_be_kept and self.choose([False, False, True]):
            lines = [f"{self.keyword('open/close')} {self.save('block', self.text(lines))}"]
        return [
            *self.comment(),
            f"{self.keyword('begin')} {title}",
            *lines,
            f"{self.keyword('end')} {title.split()[0]}",
        ]

    def array(self, name, values):
        if values.ndim == 3 and self.choose([True, False]):
            layers = [line for layer in values for line in (*self.comment(), *self.numbers(layer))]
            return [f"{self.keyword(name)} {self.keyword('layered')}", *layers]
        return [self.keyword(name), *self.numbers(values)]

    def numbers(self, values):
        if np.ptp(values) == 0 and self.choose([True, False]):
            return [self.line(self.keyword("constant"), repr(float(values.flat[0])), remark=True)]
        factor, divisor = self.choose([("", 1), (" FACTOR 1.0", 1), (" factor 4", 4), (" FACTOR 0", 1)])
        values = values / divisor
        way = self.choose(["inside", "text", "binary"])
        if way == "binary":
            header = struct.pack("<2i2d16s3i", 1, 1, 1, 1, b" " * 16, values.size, 1, 1)
            return [f"OPEN/CLOSE {self.save('bin', header + values.tobytes())}{factor} (BINARY)"]
        form = self.choose([repr, lambda x: f"{x:.14E}".replace("E", "D"), lambda x: f"1*{x!r}"])
        rows = [self.choose([" ", ",", "\t"]).join(map(form, row)) for row in values.reshape(-1, 4).tolist()]
        if way == "text":
            return [f"OPEN/CLOSE {self.save('txt', self.text(rows))}{factor}"]
        return [self.keyword("internal") + factor, *rows]

    def package(self, kind, *blocks):
        return self.line(self.keyword(f"{kind}6"), self.save(kind, self.text([line for one in blocks for line in one])))

    def grid_data(self, *lines, **arrays):
        own = [line for name, values in arrays.items() for line in self.array(name, values)]
        return self.block("griddata", [*lines, *own], can_be_kept=False)

    def write(self):
        block = self.block
        line = self.line
        pond = self.choose(["pond", "Miller's", "'mill pond'", '"Miller\'s pond"', "étang"])
        flows = [block(f"continuous FILEOUT {self.choose(['x.csv', '../x.csv'])}", [line("pond", "ghb", pond)], False)]
        observed = self.save("obs", self.text(flows[0]))
        sizes = [line("NLAY", "2", remark=True), line("nrow", "3"), line("NCOL", "4")]
        geometry = ["delr", "CONSTANT 100", "delc", "CONSTANT 100", "top", "CONSTANT 20"]
        ponds = [line("1", row, "4", "12", "50", pond, remark=True) for row in "13"]
        packages = [
            self.package(
                "dis",
                block("options", self.choose([[], ["NOGRB"]])),
                block("dimensions", sizes),
                self.grid_data(*geometry, botm=np.repeat([0.0, -20], 12).reshape(2, 3, 4)),
            ),
            self.package("ic", self.grid_data(strt=np.full((2, 3, 4), 15.0))),
            self.package("npf", self.grid_data("icelltype", "CONSTANT 0", k33=K33, k=K)),
            self.package(
                "sto",
                self.grid_data("iconvert", "CONSTANT 0", ss=SS),
                block("period 1", [self.keyword("steady-state")], False),
                block("period 2", [self.keyword("transient")], False),
                self.choose([[], block("period 3", [], False)]),
            ),
            self.package("chd", block("dimensions", ["MAXBOUND 1"]), block("period 1", [line("1", "1", "1", "15")])),
            self.package(
                "ghb",
                block("options", [self.keyword("boundnames"), line("OBS6", "FILEIN", observed)]),
                block("dimensions", ["MAXBOUND 2"]),
                block("period 1", ponds),
            )
            + " ponds",
            self.package("wel", block("dimensions", ["MAXBOUND 1"]), block("period 2", [line("2", "2", "3", "-300")])),
            self.package(
                "rch",
                block("options", ["READASARRAYS"], False),
                block("period 1", self.array("recharge", np.full((3, 4), 2.0**-10)), False),
            )
            + " rain",
        ]
        names = block("options", self.choose([[], ["LIST ../model.lst the listing"]]), False)
        model = self.save("nam", self.text([*names, *block("packages", packages)]))
        periods = [line("1", "1", "1", remark=True), line("5.0D0", "1", "1"), line("5", "2", "1.")]
        closure = (
            block("nonlinear", ["OUTER_DVCLOSE 1e-9"]),
            block("linear", ["INNER_DVCLOSE 1e-10", "INNER_RCLOSE 1e-9"]),
        )
        lines = [
            *block("options", []),
            *block("timing", [self.package("tdis", block("dimensions", ["NPER 3"]), block("perioddata", periods))]),
            *block("models", [line("gwf6", model, "m")]),
            *block("exchanges", [], False),
            *block("solutiongroup 1", [self.package("ims", *closure) + " m"], False),
        ]
        (self.folder / "mfsim.nam").write_bytes(self.text(lines))


def case_of(folder, choose):
    """Import one spelling, and return its control file and its modelled values."""
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "sim").mkdir(parents=True)
    Speller(folder / "sim", choose).write()
    before = set(folder.rglob("*"))
    imported(folder, TABLE, KINDS)
    assert {path for path in folder.rglob("*") if "case" not in path.parts} == before | {folder / "observed.csv"}
    control = [line for line in (folder / "case/m.bgp").read_text("utf-8").splitlines() if not line.startswith("#")]
    rows = (folder / "case/m.observed.csv").read_text("utf-8").splitlines()[1:]
    return control, [float(row.rpartition(",")[2]) for row in rows]


@pytest.fixture(scope="module")
def plain_case(tmp_path_factory):
    return case_of(tmp_path_factory.mktemp("plain") / "a", lambda choices: choices[0])


@needs_modflow
@settings(max_examples=20, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 10**6))
def test_every_spelling_gives_the_same_case(tmp_path, plain_case, seed):
    random = np.random.default_rng(seed)
    control, modelled = case_of(tmp_path / "a", lambda choices: choices[random.integers(len(choices))])
    assert control == plain_case[0]
    np.testing.assert_allclose(modelled, plain_case[1], rtol=1e-9)


@needs_modflow
def test_the_case_starts_from_the_arrays_that_were_written(plain_case):
    starts = {words[0]: words[1] for words in map(str.split, plain_case[0]) if len(words) > 1}
    for name, values in ("k", K), ("k33", K33), ("ss", SS):
        assert [float(starts[f"{name}_{node}"]) for node in range(1, 25)] == values.ravel().tolist()


@needs_modflow
def test_a_copy_that_is_not_the_users_model_is_refused(tmp_path, monkeypatch):
    exported = grid_reading._exported

    def misread(*arguments):
        arrays = exported(*arguments)
        if "ss" in arrays:
            arrays["ss"][18] *= 1.5
        return arrays

    monkeypatch.setattr(grid_reading, "_exported", misread)
    with pytest.raises(
        InputError, match=r"would not be your model: in the cell 2 2 3 of m, at the time 6, the copy has"
    ):
        case_of(tmp_path / "a", lambda choices: choices[0])
    assert not (tmp_path / "a/case").exists()


@given(st.lists(st.text("ab ,'#/é", min_size=1), min_size=1, max_size=5), st.sampled_from([" ", ",", " \t"]))
def test_words_come_back_as_they_were_spelled(words, gap):
    line = gap.join(["x", *map(spelled, words)])
    assert words_of(line) == ["x", *words]
    before, after = around(line, len(words))
    assert words_of(before + "y" + after) == ["x", *words[:-1], "y"]
