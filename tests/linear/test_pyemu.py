"""pyemu's objects in and out, against pyemu's own results."""

import warnings

import numpy as np
import pandas as pd
import pyemu
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_cases import NOISE, problem
from pyemu.utils.geostats import ExpVario, GauVario, GeoStruct, SphVario
from support import PYTHON
from support import bgapest as command

import bgapest
from bgapest.exchange.structures import of_geostruct, read_structures

NESTED = GeoStruct(
    nugget=0.1,
    variograms=[ExpVario(0.6, 300, anisotropy=3, bearing=25), SphVario(0.3, 450, anisotropy=0.5, bearing=100)],
    name="nested",
)
MODEL = """import numpy as np
k = np.loadtxt("k.txt")
with open("out.csv", "w") as file:
    print("row,value", *(f"{n},{np.log(row).mean():.12g}" for n, row in enumerate(k)), sep="\\n", file=file)
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """This is a PstFrom with a grid, a constant, and a series in time."""
    folder = tmp_path_factory.mktemp("pstfrom")
    model = folder / "model"
    model.mkdir()
    np.savetxt(model / "k.txt", np.ones((4, 5)))
    (model / "model.py").write_text(MODEL)
    (model / "out.csv").write_text("row,value\n" + "".join(f"{n},0.{n}\n" for n in range(4)))
    grid = pyemu.helpers.SpatialReference(delr=np.full(5, 100.0), delc=np.full(4, 80.0), rotation=20)
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        made = pyemu.utils.PstFrom(model, folder / "template", spatial_reference=grid, start_datetime="2020-01-01")
        zones = np.repeat([[1, 1, 1, 2, 2]], 4, axis=0)
        made.add_parameters(
            "k.txt", "grid", zone_array=zones, geostruct=NESTED, pargp="fine", lower_bound=0.1, upper_bound=10
        )
        made.add_parameters("k.txt", "constant", pargp="whole", par_name_base="c", lower_bound=0.5, upper_bound=3)
        in_time = GeoStruct(variograms=GauVario(0.8, 20), name="time")
        for day in 1, 11, 31:
            np.savetxt(folder / f"template/r{day}.txt", np.ones((4, 5)))
            made.add_parameters(
                f"r{day}.txt",
                "constant",
                geostruct=in_time,
                pargp="rain",
                par_name_base=f"r{day}",
                datetime=f"2020-01-{day:02}",
                transform="none",
                lower_bound=0.5,
                upper_bound=1.5 + day / 50,
            )
        made.add_observations("out.csv", index_cols="row", use_cols="value")
        made.mod_sys_cmds.append(f"{PYTHON.split()[0]} model.py")
        made.build_pst()
    made.pst.observation_data["weight"] = [10.0, 10.0, 10.0, 0.0]
    return made


def assert_same_prior(estimate, right):
    ours = estimate.to_cov("prior").to_dataframe()
    right = right.to_dataframe().loc[ours.index, ours.columns].to_numpy()
    scales = np.sqrt(np.outer(np.diag(right), np.diag(right)))
    assert abs((ours.to_numpy() - right) / scales).max() < 1e-6


def any_estimate(case):
    return bgapest.invert(case, matrix=np.ones((len(case.observations), len(case.parameters))) / 100)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyemu.pyemu_warnings.PyemuWarning")
def test_a_pstfrom_keeps_its_variograms(made):
    before = made.pst.parameter_data.copy()
    case = bgapest.from_pyemu(made)
    pd.testing.assert_frame_equal(made.pst.parameter_data, before)
    estimate = any_estimate(case)
    prior = made.build_prior(fmt="none")
    assert np.count_nonzero(prior.as_2d) == 20**2 + 1 + 3**2
    assert_same_prior(estimate, prior)
    samples = bgapest.sample(estimate, method="constrained", count=3, seed=1)
    for pst in None, made.pst:
        ensemble = samples.to_parameter_ensemble(pst)
        assert isinstance(ensemble, pyemu.ParameterEnsemble)
        assert np.array_equal(ensemble._df[case.parameters.index], samples.values)


def test_a_pstfroms_own_model_runs(made):
    case = bgapest.from_pyemu(made)
    start = case.parameters["start"].to_numpy()
    interface = case._load({}).interface
    assert "forward_run.py" in interface.command
    assert len(interface.templates.filled(start)) == len(made.pst.template_files)


def plain_pst(count=12):
    names = [f"k{number}" for number in range(count)]
    pst = pyemu.Pst.from_par_obs_names(names, ["h1", "h2"])
    pst.parameter_data["parlbnd"] = 0.01
    pst.parameter_data["parubnd"] = np.linspace(10, 100, count)
    points = 500 * np.random.default_rng(0).random((count, 2))
    return pst, pd.DataFrame({"parnme": names, "x": points[:, 0], "y": points[:, 1]})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("as_file", [False, True])
def test_a_pst_with_a_structure_and_no_files(tmp_path, monkeypatch, as_file):
    monkeypatch.chdir(tmp_path)
    pst, table = plain_pst()
    with open(tmp_path / "k.struct", "w") as file:
        NESTED.to_struct_file(file)
    case = bgapest.from_pyemu(pst, {"k.struct" if as_file else NESTED: table})
    assert_same_prior(any_estimate(case), pyemu.helpers.geostatistical_prior_builder(pst, {NESTED: table}))
    assert [path.name for path in tmp_path.iterdir()] == ["k.struct"]


def test_a_structure_as_the_thetas_of_a_built_case():
    _, table = plain_pst()
    structure = GeoStruct(0.2, [ExpVario(0.3, 200, anisotropy=2, bearing=60), GauVario(0.1, 90)], transform="log")
    case = bgapest.build_case(
        table[["x", "y"]],
        [0.12],
        1,
        1,
        structure,
        transform="log",
        fit_thetas=False,
        mean_prior=(0, 1e-12),
        names=table["parnme"],
    )
    assert_same_prior(any_estimate(case), structure.covariance_matrix(table["x"], table["y"], table["parnme"]))


@pytest.mark.filterwarnings("ignore:.*forecasts with non-zero weight")
@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("mean_prior", [None, (1, 2)])
def test_the_schur_has_our_forecast_sds(transform, mean_prior):
    given = problem("all at once")
    blocks = {"observation_data": {"Forecast": np.arange(25) > 20}}
    case = given.case(
        np.r_[np.full(22, NOISE), [np.inf] * 3], transform=transform, mean_prior=mean_prior, blocks=blocks
    )
    estimate = bgapest.invert(case, matrix=given.matrix)
    schur = estimate.to_schur()
    ours = estimate.observations["sd"].iloc[21:]
    assert np.allclose(np.sqrt(schur.get_forecast_summary().loc[ours.index, "post_var"]), ours, rtol=1e-5)
    assert np.allclose(schur.posterior_parameter.x, estimate.to_cov().x, atol=1e-5)
    assert isinstance(estimate.to_jco(), pyemu.Jco)


@given(
    nugget=st.sampled_from([0, 0.25]),
    shapes=st.lists(
        st.tuples(st.sampled_from([ExpVario, GauVario, SphVario]), st.floats(0.1, 9), st.floats(0, 360)),
        min_size=1,
        max_size=3,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    spoil=st.sampled_from([str.lower, str.upper, lambda text: text.replace(" ", "\t").replace("\n", "\r\n\r\n")]),
)
def test_a_structure_file_is_read_as_it_was_written(tmp_path_factory, nugget, shapes, encoding, spoil):
    variograms = [kind(0.5, 10 * ratio, anisotropy=ratio, bearing=bearing) for kind, ratio, bearing in shapes]
    structures = [GeoStruct(nugget, variograms, "a", "log"), GeoStruct(1.0, variograms[::-1], "b")]
    path = tmp_path_factory.getbasetemp() / "two.struct"
    with open(path, "w") as file:
        for structure in structures:
            structure.to_struct_file(file)
    path.write_bytes(spoil(path.read_text()).encode(encoding))
    assert read_structures(path) == list(map(of_geostruct, structures))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("VARTYPE 2", "VARTYPE 4", "line 9: VARTYPE is 4"),
        ("A 300.0", "A 300,0", "line 11: A has '300,0'"),
        ("NUMVARIOGRAM 2", "NUMVARIOGRAM 3", "line 1: NUMVARIOGRAM differs"),
        ("BEARING 25.0", "DIP 25.0", "line 13: 'DIP 25.0' is not understood"),
    ],
)
def test_a_bad_structure_file_is_refused_with_its_line(tmp_path, old, new, message):
    path = tmp_path / "k.struct"
    with open(path, "w") as file:
        NESTED.to_struct_file(file)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(bgapest.InputError, match=message):
        read_structures(path)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyemu.pyemu_warnings.PyemuWarning")
def test_the_import_takes_a_structure_file(made):
    folder = made.new_d
    made.pst.write(str(folder / "flags.pst"), version=2)
    with open(folder / "k.struct", "w") as file:
        NESTED.to_struct_file(file)
    said = command(folder, "import", "flags.pst", "--structure", "fine=k.struct", "--sigma-range", 6, check=True).stdout
    assert "the structure nested" in said
    ours = any_estimate(bgapest.read_case(folder / "flags.bgp")).to_cov("prior").to_dataframe()
    names = [name for name in ours.index if name.endswith("zone:2")]
    right = made.build_prior(fmt="none").to_dataframe()
    assert len(names) == 8
    assert np.allclose(ours.loc[names, names], right.loc[names, names], atol=1e-4)  # the names round x and y
