"""To and from PEST, with pyemu on the other side."""

import re
import warnings
from contextlib import chdir

import numpy as np
import pandas as pd
import pyemu
import pytest
from support import Example, bgapest

from bgapest.case.reader import read_case
from bgapest.core.errors import InputError
from bgapest.exchange.arrays import write_by_coordinates
from bgapest.exchange.locations import from_table, locate_parameters

FORWARD = """import numpy as np
k = np.loadtxt("mult/hk_inst0_grid.csv") * np.loadtxt("org/k.txt")
rows = [f"{i + 1},{v:.12e}" for i, v in enumerate([*k.mean(axis=0), *(1 / k).mean(axis=1)])]
open("h.csv", "w").write("\\n".join(["w,h", *rows, ""]))
"""


def succeeded(folder, *arguments):
    done = bgapest(folder, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_pstfrom_case_from_import_to_export(tmp_path):
    (tmp_path / "org").mkdir()
    np.savetxt(tmp_path / "org" / "k.txt", np.full((4, 5), 2.0))
    measured = [1.6, 1.9, 2.4, 2.7, 2.2, 0.55, 0.5, 0.42, 0.0]
    pd.DataFrame({"w": range(1, 10), "h": measured}).to_csv(tmp_path / "org" / "h.csv", index=False)
    grid = pyemu.helpers.SpatialReference(delr=np.full(5, 10.0), delc=np.full(4, 10.0), xul=0, yul=40)
    with chdir(tmp_path), warnings.catch_warnings(action="ignore"):
        builder = pyemu.utils.PstFrom("org", "work", spatial_reference=grid, zero_based=False)
        builder.add_parameters("k.txt", "grid", par_name_base="hk", pargp="hk", lower_bound=0.1, upper_bound=10)
        builder.add_observations("h.csv", index_cols="w", use_cols="h")
        pst = builder.build_pst("model.pst")
        pst.observation_data["weight"] = [20.0] * 8 + [0]
        pst.model_command = ["python model.py"]
        pst.write("work/model.pst", version=2)
    folder = tmp_path / "work"
    (folder / "model.py").write_text(FORWARD)

    assert "coordinates from their names" in succeeded(folder, "import", "model.pst")
    assert "FFT on a 4 x 5 grid" in succeeded(folder, "check", "model.bgp", "--run")
    # The data vary by 0.2 in ln K, and the prior that the bounds suggest by 1.15.
    assert "the fit is closer than" in succeeded(folder, "model.bgp", "--rank", 20, "--workers", 2)
    assert "Sampler: hmc" in succeeded(folder, "sample", "model.bgp", "--count", 50)
    succeeded(folder, "report", "model.bgp")
    succeeded(folder, "export", "model.bgp")

    out = folder / "model.export"
    table = pd.read_csv(out / "model.parameters.csv", index_col="name")
    exported = pyemu.Pst(str(out / "model.pst"))
    np.testing.assert_allclose(exported.parameter_data["parval1"], table["estimate"])
    assert (exported.parameter_data["parubnd"] == 10).all()
    np.testing.assert_allclose(
        np.loadtxt(out / "arrays" / "hk_inst0_grid_estimate.txt"),
        np.loadtxt(folder / "mult" / "hk_inst0_grid.csv"),
        rtol=1e-7,
    )
    misfit = float(re.findall(r"Misfit PHI : +(\S+)", (folder / "model.bpr").read_text())[-1])
    assert exported.phi == pytest.approx(2 * misfit, rel=1e-4)
    schur = pyemu.Schur(str(out / "model.jco"), parcov=str(out / "model.prior.cov"), verbose=False)
    variances = schur.posterior_parameter.to_dataframe().loc[table.index, table.index]
    np.testing.assert_allclose(np.diag(variances) * np.log(10) ** 2, table["sd"] ** 2, rtol=1e-6)
    forecast = schur.get_forecast_summary().iloc[0]
    shown = re.search(
        r"posterior sd</th></tr></thead>\s*<tr><td>.*?</td><td>.*?</td><td>(.*?)</td><td>(.*?)<",
        (folder / "model.report.html").read_text(),
    )
    np.testing.assert_allclose(
        np.array(shown.groups(), float) ** 2, [forecast["prior_var"], forecast["post_var"]], rtol=1e-3
    )


@pytest.mark.parametrize("transform", ["none", "power"])
def test_schur_on_a_classic_export_and_no_file_of_the_users_is_lost(tmp_path, transform):
    example = Example(tmp_path, transform=transform)
    example.write().invert()
    for _ in range(2):
        succeeded(tmp_path, "export", "case")
    out = tmp_path / "case.export"
    schur = pyemu.Schur(str(out / "case.jco"), parcov=str(out / "case.prior.cov"), verbose=False)
    slope = example.values()[0] ** 0.98 if transform == "power" else 1
    ours = np.diag(pyemu.Cov.from_ascii(str(tmp_path / "case.post.cov")).x) * slope**2
    np.testing.assert_allclose(np.diag(schur.posterior_parameter.get(example.names).x), ours, rtol=1e-6)
    (out / "case.pst").write_text("mine")
    assert example.run("export", "case").returncode == 2
    assert (out / "case.pst").read_text() == "mine"


def pest_folder(tmp_path):
    example = Example(tmp_path).write()
    (tmp_path / "case.bgp").unlink()
    pst = pyemu.Pst.from_par_obs_names(example.names, example.observations)
    parameters = pst.parameter_data
    parameters["parval1"] = 2.0
    parameters["partied"] = None
    parameters.loc["p1", ["partrans", "parval1"]] = "fixed", 2.5
    parameters.loc["p2", ["partrans", "partied", "parval1"]] = "tied", "p3", 3.0
    parameters.loc["p4", ["parval1", "scale", "offset", "parlbnd"]] = 10.0, -0.1, 3.0, 5.0
    pst.observation_data["obsval"] = example.observed
    pst.observation_data["weight"] = 30.0
    pst.parameter_groups["derinc"] = 0.002
    pst.model_command = ["python -SE model.py"]
    pst.model_input_data = pd.DataFrame({"pest_file": ["model.tpl"], "model_file": ["model.in"]})
    pst.model_output_data = pd.DataFrame({"pest_file": ["model.ins"], "model_file": ["model.out"]})
    pst.add_pi_equation(["p5"], pilbl="smooth")
    pst.pestpp_options["ies_num_reals"] = 5
    pst.write(str(tmp_path / "case.pst"), version=1)
    return example


def test_fixed_tied_and_scaled_parameters_from_a_classic_file(tmp_path):
    example = pest_folder(tmp_path)
    (tmp_path / "case.pst").write_bytes((tmp_path / "case.pst").read_text().replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "points.dat").write_text(
        "".join(f"{n.upper()} {x} {y} 1 2.0\n" for n, (x, y) in zip(example.names, example.points))
    )
    said = succeeded(tmp_path, "import", "case.pst", "--pilot-points", "points.dat")
    assert "1 prior information equations (smooth)" in said
    assert "ies_num_reals" in said
    assert "tied parameters p2" in said
    case = example.read()
    assert case.parameters.derinc.tolist() == [0.002]
    assert np.isfinite([case.bounds.lower, case.bounds.upper]).sum() == 1
    example.invert()
    given = dict(map(str.split, (tmp_path / "model.in").read_text().splitlines()))
    listed = {row[0]: float(row[3]) for row in example.table("bpp.fin")}
    assert listed["p3"] != 2
    expected = {"p1": 2.5, "p2": 1.5 * listed["p3"], "p4": 3 - 0.1 * listed["p4"], "p9": listed["p9"]}
    assert {name: float(given[name]) for name in expected} == pytest.approx(expected, rel=1e-6)
    assert listed["p1"] == pytest.approx(2.5)
    assert listed["p2"] == pytest.approx(expected["p2"])

    succeeded(tmp_path, "export", "case")
    back = pyemu.Pst(str(tmp_path / "case.export" / "case.pst")).parameter_data
    assert back.loc[["p1", "p2", "p4"], "partrans"].tolist() == ["fixed", "tied", "log"]
    assert back.loc["p2", "partied"] == "p3"
    assert back.loc["p4", "scale"] == -0.1
    assert back.loc["p4", "parlbnd"] == 5

    assert example.run("import", "case.pst").returncode == 2
    assert "nugget" in succeeded(tmp_path, "import", "case.pst", "--force", "--no-bounds")
    with chdir(tmp_path):
        assert read_case(tmp_path / "case.bgp").bounds is None


@pytest.mark.parametrize(
    "data",
    [
        b"parnme,x,y\nk1,1.5,-2\nk2,1250.25,0\n",
        "Pilot points \xe0 Gen\xe8ve;;\n\nName;X (m);Y (m)\nK1;1,5;-2\n;;\nK2;1250,25;0\n".encode("cp1252"),
        "parnme\tx\ty\r\nk1\t1.5\t-2\r\nk2\t1250.25\t0\r\n".encode("utf-16"),
        b'\xef\xbb\xbfsep=,\n"y","x","parnme",\n"-2","1,5","k1",\n"0","1250,25","k2",\n',
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "points.csv").write_bytes(data)
    points = {name: one.point for name, one in from_table(tmp_path / "points.csv").items()}
    assert points == {"k1": (1.5, -2), "k2": (1250.25, 0)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('parnme,x,y\nk1,"1,250",0\n', "line 2: 'x' is '1,250'.*thousands"),
        ("parnme;x;y\nk1;1.250;0,5\n", "line 2: 'x' is '1.250'"),
        ("parnme,x,y\nk1,1,5,2,5\n", "line 2: .* 5 cells under 3 headings"),
        ("parnme,x,y\nk1,1,2\nk1,1,3\n", "line 3: 'k1' is at another place on line 2"),
        ("a,b,c\nk1,1,2\n", "needs parnme, x"),
        ("PK\x03\x04\n\n", "is a workbook"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        from_table(tmp_path / "points.csv")


def test_arrays_of_a_shuffled_grid_start_at_the_top_and_the_north(tmp_path):
    shuffled = np.random.default_rng(0).permutation(np.arange(1, 60))
    z, y, x = np.indices((3, 4, 5)).reshape(3, -1)[:, shuffled]
    points = np.column_stack([x, y, np.array([0, 1.3, 7])[z]])
    write_by_coordinates(tmp_path, "k", points, {"estimate": 100.0 * z + 10 * y + x})
    assert np.loadtxt(tmp_path / "k_estimate_layer1.txt")[0].tolist() == [230, 231, 232, 233, 234]
    assert np.loadtxt(tmp_path / "k_estimate_layer3.txt")[-1].tolist() == [-9999, 1, 2, 3, 4]


def test_arrays_take_the_layout_of_a_template_that_is_one(example):
    """Neither the inactive border nor the order of the rows shows in the coordinates."""
    example.column("parameter_data", "Scale", 10)
    example.column("parameter_data", "Fixed", [0] * 11 + [1])
    example["model_input_files"].append({"TemplateFile": "k.tpl", "ModInFile": "k.ref"})
    rows = [", ".join(["7", *(f"~{name:<12}~" for name in example.names[i : i + 4])]) for i in (8, 4, 0)]
    (example.write() / "k.tpl").write_text("\n".join(["ptf ~", "7 7 7 7 7", *rows]))
    example.invert()
    (example / "../other.txt").touch()
    succeeded(example.folder.parent, "export", example.folder / "case")
    out = example / "case.export"
    written = np.array((example / "k.ref").read_text().replace(",", " ").split(), float).reshape(4, 5)
    np.testing.assert_allclose(np.loadtxt(out / "arrays" / "k_estimate.txt"), written, rtol=1e-7)
    assert np.count_nonzero(np.loadtxt(out / "arrays" / "k_sd.txt")) == 11
    assert (out / "model.py").exists()
    assert not (out / "other.txt").exists()


def test_pstfrom_names_without_a_spatial_reference():
    names = {f"p{i}{j}": f"pname:hk_inst:{i}_ptype:gr_i:{i}_j:{j}_x:{i}.00_y:{j}.00" for i in (0, 1) for j in (0, 2)}
    found = locate_parameters(names, [], [], [])
    assert found["p12"].point == (2, -1)
    assert found["p12"].layer == "pname:hk inst:1 ptype:gr"


def test_an_export_never_holds_the_files_of_another_run(example):
    example.write().invert()
    own = (example / "model.in").read_bytes()
    (example / "model.in").write_text("p1 7.7\n")
    succeeded(example.folder, "export", "case")
    assert (example / "case.export/model.in").read_bytes() == own
    assert (example / "model.in").read_text() == "p1 7.7\n"
    assert not (example / "case.export/model.out").exists()


def test_a_dry_forecast_gets_no_sd(example):
    example["observation_data"][5]["Weight"] = 0
    example.settings["deriv_mode"] = 0
    example.write()
    with (example / "model.py").open("a") as file:
        file.write("\nlines = open('model.out').read().splitlines()\nassert lines[-1].split()[0] == 'o6'\n")
        file.write("open('model.out', 'w').write('\\n'.join(lines[:-1]) + '\\no6 -1e30\\n')\n")
    example.invert()
    worth = example.run("worth", "case")
    assert "no data for o6, which is left out" in worth.stderr
    assert "o6: sd" not in worth.stdout
    assert "keeps o6 from being a forecast" in succeeded(example.folder, "export", "case")
    succeeded(example.folder, "report", "case")
    assert "o6 (a flag for a dry cell or no data)" in (example / "case.report.html").read_text("utf-8")
