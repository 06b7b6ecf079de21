"""Control files as people write and save them, and what is said about bad ones."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import block_text

from bgapest.core.errors import InputError
from bgapest.storage.fingerprint import fingerprint

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf and ctrl-z": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
TYPED_AS = {
    "code page": lambda text: f"# d\xe9bit \u20ac\n{text}".replace(" ", "\xa0", 40).encode("cp1252"),
    "no-break spaces": lambda text: text.replace(" 2.0 ", "\xa02.0\xa0").encode(),
    "tabs": lambda text: text.replace(" 2.0 ", "\t2.0\t").replace("BEGIN ", "BEGIN\t").encode(),
    "commas": lambda text: text.replace(" 2.0 Field 1 ", ", 2.0, Field, 1, ").encode(),
    "empty rows and comments": lambda text: text.replace("\n", " # note\n\n").encode(),
    "letter case": lambda text: text.replace("BEGIN", "begin").replace("\np", "\nP").replace("Obs", "OBS").encode(),
    "fortran numbers": lambda text: text.replace("sig_0=0.001", "sig_0 = 1d-3").replace(" 2.0 ", " 2. ").encode(),
    "singular formats": lambda text: text.replace("KEYWORDS", "keyword").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_kind_of_file_as_users_save_it(example, twin, form):
    twin.write().invert()
    example.before_model = (
        "import atexit\n"
        "def resave():\n"
        "    name = sys.argv[2] if sys.argv[1:] else 'model.out'\n"
        "    text = open(name).read().replace('\\n', '\\r\\n') + '\\x1a'\n"
        "    open(name, 'wb').write(text.encode('utf-16'))\n"
        "atexit.register(resave)"
    )
    example.write()
    for name in "case.bgp", "model.tpl", "model.ins":
        (example / name).write_bytes(SAVED_AS[form]((example / name).read_text()))
    example.invert()
    assert example.results() == twin.results()


@pytest.mark.parametrize("form", TYPED_AS)
def test_control_file_as_users_type_it(example, form):
    clean = fingerprint(example.write().read())
    (example / "case.bgp").write_bytes(TYPED_AS[form]((example / "case.bgp").read_text()))
    assert fingerprint(example.read()) == clean


def test_any_order_and_any_format(example):
    clean = fingerprint(example.write().read())
    blocks = example.blocks
    blocks["prior_mean_data"] = blocks["prior_mean_data"][0]
    blocks["parameter_cv"] = [blocks["parameter_cv"]]
    rows = [dict(reversed(row.items()), Spare="x") for row in blocks.pop("parameter_data")]
    (example / "first.txt").write_text(block_text("parameter_data", rows[:5]) + block_text("parameter_data", rows[5:7]))
    (example / "Second.txt").write_text(block_text("parameter_data", rows[7:]))
    (example / "cv.txt").write_text(block_text("algorithmic_cv", blocks.pop("algorithmic_cv")))
    text = "".join(block_text(*block) for block in reversed(blocks.items()))
    text += "BEGIN parameter_data FILES\nfirst.txt\n.\\SECOND.TXT\nEND parameter_data\n"
    (example / "case.bgp").write_text(text + "BEGIN algorithmic_cv FILE\ncv.txt\nEND algorithmic_cv")
    assert fingerprint(example.read()) == clean


def test_blocks_that_are_switched_off_are_not_checked(example):
    example["Q_compression_cv"] = [{"BetaAssoc": "stale"}]
    example["parameter_anisotropy"] = [{"BetaAssoc": "stale"}]
    assert "parameter_anisotropy has no effect, since par_anisotropy is not set" in example.write().read().warnings[0]
    example.settings |= {"par_anisotropy": 0, "Q_compression_flag": 0}
    assert example.write().read().warnings == ()


def test_unknown_names_draw_the_nearest(example):
    example.settings["it_max_ph"] = 3
    example["parameter_anisotrpy"] = {"a": 1}
    warnings = " ".join(example.write().read().warnings)
    assert "did you mean it_max_phi?" in warnings
    assert "did you mean parameter_anisotropy?" in warnings


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.bgp", "it_max_phi=3", "it_max_phi=3x", "case.bgp line 3: it_max_phi is '3x'"),
        ("case.bgp", "it_max_phi=3", "it_max_phi=3 it_max_phi=4", "line 3: 'it_max_phi' is already given"),
        ("case.bgp", "it_max_phi=3", "deriv_method=0", "mean the same but differ"),
        ("case.bgp", "it_max_phi=3", "prior_betas=0", "conflicts with"),
        ("case.bgp", "sig_0=0.001", "sig_0=NaN", "sig_0 is 'NaN'"),
        ("case.bgp", "sig_0=0.001", "sig_0=0,001", "decimal point"),
        ("case.bgp", "sig_0=0.001", "", "lacks 'sig_0'"),
        ("case.bgp", "p3 2.0", "p3 inf", "line 45: StartValue is 'inf'"),
        ("case.bgp", "p3 2.0", "P2 2.0", "'p2' is already declared at case.bgp line 44"),
        ("case.bgp", "p3 2.0", "p#3 2.0", "quotes"),
        ("case.bgp", "p3 2.0", "p,3 2.0", "quotes"),
        ("case.bgp", "p3 2.0 Field", "p3 2.0 Feld", "'Feld' is not in parameter_groups; did you mean Field"),
        ("case.bgp", "p3 2.0 Field 1", "p3 2.0 Field 2", "BetaAssoc '2' has no row"),
        ("case.bgp", "nrow=12", "nrow=13", "'nrow=13', but parameter_data has 12 rows"),
        ("case.bgp", "END parameter_cv", "", "'BEGIN parameter_cv' is not closed"),
        ("case.bgp", "beta_cov_form=1", "beta_cov_form=0", "set beta_cov_form=1 .* or set prior_betas=0"),
        ("case.bgp", "model.tpl model.in", "gone.tpl model.in", "there is no file 'gone.tpl'"),
        ("case.bgp", "model.ins model.out", "model.ins model.tpl", "is also a template"),
        ("case.bgp", "model.ins model.out", "model.ins model.py", "is also the model's program"),
        ("case.bgp", "file=model.jac", "file=model.tpl", "jacobian_file 'model.tpl' is also a template"),
        ("model.tpl", "~p2 ", "~q2 ", "model.tpl line 3: parameter 'q2' is not in parameter_data"),
        ("model.ins", "!o2!", "!o1!", "model.ins line 4: observation 'o1' is already read"),
        ("model.ins", "!o2!", "!dum!", "no instruction file reads 'o2'"),
    ],
)
def test_bad_input_names_file_line_and_text(example, file, old, new, message):
    with pytest.raises(InputError, match=message):
        example.write().edit(file, old, new).read()


def test_all_faults_come_together(example):
    example["prior_mean_data"][0]["Partrans"] = "log"
    example["parameter_data"][2]["StartValue"] = -1
    example["observation_data"][0]["Weight"] = "one"
    example.settings["linesearch"] = 7
    with pytest.raises(InputError, match="4 faults") as caught:
        example.write().edit("model.tpl", "~p2 ", "~q2 ").read()
    for text in "p3 is '-1'", "'one'", "'7'", "'q2'":
        assert text in str(caught.value)


def test_a_case_is_frozen(example):
    case = example.write().read()
    with pytest.raises(ValueError, match="read-only"):
        case.parameters.start[0] = 1
    with pytest.raises(AttributeError, match="read-only"):
        case.settings.it_max_bga = 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(example, data):
    words = (example.write() / "case.bgp").read_text().replace("\n", " \n ").split(" ")
    junk = st.sampled_from(
        ["", "\n", "-1", "0", "1e999", "'", "#", "=", "END", "BEGIN", "FILES", "\xe9", "nrow=0", "2"]
    )
    for _ in range(2):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(junk)
    (example / "case.bgp").write_text(" ".join(words), "utf-8")
    with contextlib.suppress(InputError):
        assert len(example.read().parameters.names) == 12
