"""Fuzzes one reader with atheris (pip install atheris). Only bgapest's own errors may come out, within 1 GiB.

usage: fuzz.py control|template|instructions|matrix|pst|table [SECONDS]
"""

import contextlib
import json
import operator
import os
import re
import sys
import warnings
from functools import partial

import atheris
import numpy as np
import scipy.spatial  # noqa: F401  (or its import would be instrumented)
from harness import SCRATCH

with atheris.instrument_imports(include=["bgapest"]):
    from bgapest.case.reader import read_case
    from bgapest.core.errors import BgapestError, Faults
    from bgapest.exchange.importing import Import
    from bgapest.exchange.locations import from_pilot_points, from_table
    from bgapest.exchange.pst_reading import read_pst
    from bgapest.pest.covariances import read_covariance
    from bgapest.pest.ensembles import read_ensemble
    from bgapest.pest.instructions import parse_instructions
    from bgapest.pest.jacobians import read_jacobian
    from bgapest.pest.matrices import write_binary_matrix
    from bgapest.pest.reading import read_output
    from bgapest.pest.templates import TemplateSet, parse_template
    from bgapest.text.encoding import plain
    from bgapest.text.names import Names

from pest_cases import CLASSIC
from support import DATA, Example

NAMES = Names(["a", "b", "k"])
INPUT = SCRATCH / "case.bgp"
PARTING = b"\n====\n"


def compared(traced, left, right, kind, *place):
    """atheris never frees the result of a comparison that it traces, so numpy's go round it."""
    if isinstance(left, np.ndarray | np.generic) or isinstance(right, np.ndarray | np.generic):
        comparisons = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
        return comparisons[kind](left, right)
    return traced(left, right, kind, *place)


def control(data):
    INPUT.write_bytes(data)
    read_case(INPUT)


def template(data):
    templates = TemplateSet([parse_template(plain(data), "file", NAMES, Faults())], NAMES)
    templates.filled(np.array([1.5, -2e-7, 0]))


def instructions(data):
    text, _, output = data.partition(PARTING)
    faults = Faults()
    parsed = parse_instructions(plain(text), "file", NAMES, faults)
    faults.raise_errors()
    read_output(parsed, plain(output), "output", np.zeros(3))


def matrix(data):
    INPUT.write_bytes(data)
    read_jacobian(INPUT, b"\0" in data[:12], NAMES, NAMES, len)


def pst(data):
    for name, text in zip(("case.pst", "m.tpl", "t.csv"), [*data.split(PARTING), b"", b""]):
        (SCRATCH / name).write_bytes(text)
    Import(read_pst(SCRATCH / "case.pst"), [], [], True).text()


def table(data):
    INPUT.write_bytes(data)
    for read in (
        from_table,
        read_ensemble,
        partial(from_pilot_points, strict=True),
        partial(read_covariance, largest=99),
    ):
        with contextlib.suppress(BgapestError):
            read(INPUT)


def seeds(reader):
    if reader == "pst":
        external = (
            re.sub(r"data\na log.*\n.*", "data external\nt.csv sep=, missing_values=-9", CLASSIC) + "++forecasts(y1)"
        )
        rows = b"parnme,partrans,parval1,pargp,x,y,partied\na,log,1,g,0,0,\nb,none,2,g,1,5,\nc,tied,1,g,,,a\n"
        for template in (
            b"~a~ ~b~\n1 1",
            b"p 1.5 2 1 ~a~\nq 3 4 1 ~b~",
            b"begin period 1\n1 2 ~a~\nbegin period 2\n1 2 ~b~",
        ):
            yield from (PARTING.join([text.encode(), b"ptf ~\n" + template, rows]) for text in (CLASSIC, external))
    elif reader == "table":
        yield from (
            b'title\nname;x;"y\n(m)"\n;m;m\na;1,5;2\nb;3;4\n',
            b"var_name,a,b\na,1,0\nb,0,1e0\n",
            b"a 1 2 1 3\n",
        )
        yield from (b"2 0\n0 2\n", b"START STANDARD_DEVIATION\na 1\nEND STANDARD_DEVIATION\n")
    elif reader == "control":
        example = Example(SCRATCH, rows=2, columns=2, count=2)
        yield (example.write() / "case.bgp").read_bytes()
        for name, value in {
            "LowerBound": 0,
            "Fixed": [0, 0, 0, 1],
            "TiedTo": ["none", "p1"] * 2,
            "drift_1": range(4),
        }.items():
            example.column("parameter_data", name, value)
        example["hard_data"] = [{"x1": 0, "x2": 0, "Value": 1}]
        example["sampling_cv"] = {"count": 5}
        yield (example.write() / "case.bgp").read_bytes()
        yield from (path.read_bytes() for path in DATA.glob("conformance/cases/t*/case.bgp"))
    elif reader == "matrix":
        yield b"3 3 2\n1 2 3\n4 5 6\n7 8 9d0\n* row names\na\nb\nk\n* column names\nk\na\nb\n"
        yield np.array([3, 3], "<i4").tobytes() + np.ones(9).tobytes() + b"a".ljust(12) * 6
        for names in NAMES, Names(["a" * 30, "b", "k"]):
            write_binary_matrix(INPUT, np.eye(3), names, names)
            yield INPUT.read_bytes()
    else:
        for case in json.loads((DATA / "model-io" / f"{reader.removesuffix('s')}s.json").read_text("utf-8")):
            yield PARTING.join(case[key].encode() for key in ("tpl", "ins", "output") if key in case)


def attempt(data):
    if not isinstance(atheris._trace_cmp, partial):  # atheris sets it as the fuzzing starts
        atheris._trace_cmp = partial(compared, atheris._trace_cmp)
    with contextlib.suppress(BgapestError):
        globals()[sys.argv[1]](data)


if __name__ == "__main__":
    warnings.simplefilter("error")
    (SCRATCH / "corpus").mkdir()
    for number, seed in enumerate(seeds(sys.argv[1])):
        (SCRATCH / "corpus" / str(number)).write_bytes(seed)
    seconds = sys.argv[2] if len(sys.argv) > 2 else 600
    limits = [f"-max_total_time={seconds}", "-rss_limit_mb=1024", "-timeout=30", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(SCRATCH / "corpus"), f"-artifact_prefix={os.getcwd()}/", *limits], attempt)
    os.chdir(SCRATCH)
    atheris.Fuzz()
