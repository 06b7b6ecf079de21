"""Packages to add to the simulation of `simulations.build`. Each function takes the model and the function `cell`."""

import numpy as np


def stream(model, cell, mover=False):
    from flopy import mf6

    names = "top", "lower", "lower"
    reaches = [
        (i, cell(0, 1, i + 1), 80, 3, 1e-3, 31 - i / 10, 1, 0.1, 0.03, 1 + (i == 1), 1, 0, name)
        for i, name in enumerate(names)
    ]
    watched = [
        ("gauge", "downstream-flow", 2),
        ("outlet", "ext-outflow", 3),
        ("level", "stage", 1),
        ("leakage", "sfr", "lower"),
        ("arrival", "upstream-flow", 3),
    ]
    mf6.ModflowGwfsfr(
        model,
        pname="brook",
        boundnames=True,
        nreaches=3,
        packagedata=reaches,
        connectiondata=[(0, -1), (1, 0, -2), (2, 1)],
        perioddata={0: [(0, "inflow", 500)]},
        observations={"sfr.csv": watched},
        time_conversion=86_400,
        maximum_depth_change=1e-9,
        mover=mover,
    )
    return [name for name, *_ in watched]


def lakes(model, cell, mover=False):
    """Add two lakes, of which the second spills into the first."""
    from flopy import mf6

    beds = [(0, i, cell(1, 4, 3 + i), "vertical", 0.01, 0, 0, 0, 0) for i in range(2)]
    beds += [
        (1, 0, cell(1, 3, 0), "vertical", 0.02, 0, 0, 0, 0),
        (1, 1, cell(0, 2, 0), "horizontal", 0.1, 22, 39, 50, 20),
    ]
    watched = [
        ("pond_stage", "stage", 1),
        ("seepage", "lak", "Mill Pond"),
        ("tarn", "stage", 2),
        ("spill", "outlet", 1),
    ]
    mf6.ModflowGwflak(
        model,
        pname="ponds",
        boundnames=True,
        nlakes=2,
        noutlets=2,
        packagedata=[(0, 32, 2, "Mill Pond"), (1, 34, 2, "tarn")],
        connectiondata=beds,
        outlets=[(0, 0, -1, "manning", 31, 0.1, 0.1, 1e-5), (1, 1, 0, "manning", 33, 0.1, 0.1, 1e-5)],
        perioddata={0: [(0, "rainfall", 0.002), (1, "inflow", 300)]},
        observations={"lak.csv": watched},
        time_conversion=86_400,
        maximum_stage_change=1e-10,
        mover=mover,
    )
    return [name for name, *_ in watched]


def long_well(model, cell, mover=False, limit=None):
    from flopy import mf6

    watched = [("bore", "head", 1), ("intake", "maw", 1, 2)]
    settings = [(0, "rate", -40)]
    if limit:
        watched = [("yield", "rate", 1), watched[1]]
        settings = [(0, "rate", -4000), (0, "head_limit", limit)]
    mf6.ModflowGwfmaw(
        model,
        pname="bores",
        nmawwells=1,
        packagedata=[(0, 0.1, 0, 32, "thiem", 2)],
        connectiondata=[(0, i, cell(1 + i, 3, 1), 20, 0, 1, 0.2) for i in range(2)],
        perioddata={0: settings},
        observations={"maw.csv": watched},
        mover=mover,
    )
    return [name for name, *_ in watched]


def movers(model, cell):
    """Add all three, with water that moves between them and from the drains."""
    from flopy import mf6

    names = [name for add in (stream, lakes, long_well) for name in add(model, cell, mover=True)]
    model.drn.mover = True
    routes = [
        ("ponds", 0, "brook", 1, "factor", 0.6),
        ("brook", 0, "ponds", 0, "excess", 400),
        ("bores", 0, "brook", 2, "upto", 25),
        ("drn_0", 0, "brook", 0, "factor", 0.9),
    ]
    packages = [(name,) for name in ("ponds", "brook", "bores", "drn_0")]
    mf6.ModflowGwfmvr(model, maxmvr=4, maxpackages=4, packages=packages, perioddata={0: routes})
    return names


def soil(model, cell):
    from flopy import mf6

    cells = [(i, cell(0, 3, 1 + i), 1, -1, 0.2, 0.8, 0.1, 0.2, 0.13, 4.0) for i in range(4)]
    rain = {0: [(i, 2e-3, 0, 0, 0.1, 0, 0, 0) for i in range(4)]}
    mf6.ModflowGwfuzf(model, nuzfcells=4, ntrailwaves=7, nwavesets=40, packagedata=cells, perioddata=rain)
    return []


def compaction(model, cell):
    from flopy import mf6

    beds = [(0, cell(1, 3, 3), "nodelay", 0.0, 3.0, 1, 5e-3, 1e-4, 0.3, 1, 0)]
    options = {"head_based": True, "specified_initial_preconsolidation_stress": False, "beta": 0.0}
    mf6.ModflowGwfcsub(model, ninterbeds=1, packagedata=beds, cg_ske_cr=2e-4, cg_theta=0.2, **options)
    model.sto.ss = 0.0
    return []


def deep_drain(model, cell):
    from flopy import mf6

    drain = [(cell(0, 1, 2), 26.0, 300.0, 12.0)]
    mf6.ModflowGwfdrn(
        model, pname="seep", filename="seep.drn", auxiliary="d", auxdepthname="d", stress_period_data=drain
    )
    return []


def ghost_nodes(model, cell, explicit=False):
    from flopy import mf6

    ghosts = [(cell(1, row, 2), cell(1, row, 3), cell(1, row + 1, 2), 0.3) for row in (1, 2)]
    mf6.ModflowGwfgnc(model, numgnc=2, numalphaj=1, gncdata=ghosts, explicit=explicit)
    return []


def neighbour(model, cell, xt3d=False):
    """Add a second flow model along the eastern edge."""
    from flopy import mf6

    other = mf6.ModflowGwf(model.simulation, modelname="plain")
    mf6.ModflowGwfdis(other, nlay=1, nrow=5, ncol=2, delr=50, delc=[70, 120, 45, 90, 60], top=12, botm=0, xorigin=9e5)
    mf6.ModflowGwfic(other, strt=30)
    mf6.ModflowGwfnpf(other, k=3)
    mf6.ModflowGwfchd(other, stress_period_data=[((0, 4, 1), 27)])
    mf6.ModflowUtlobs(other, continuous={"plain.csv": [("beyond", "head", (0, 1, 0))]})
    faces = [(cell(2, row, 5), (0, row, 0), 1, 25, 25, width, 0, 50) for row, width in enumerate([70, 120, 45, 90, 60])]
    mf6.ModflowGwfgwf(
        model.simulation,
        exgmnamea="valley",
        exgmnameb="plain",
        nexg=5,
        exchangedata=faces,
        auxiliary=["angldegx", "cdist"],
        xt3d=xt3d,
    )
    return ["beyond"]


def carried(model, cell, kind="Gwt", scheme="upstream", dispersion=None):
    """Add a model of solute, or of heat, that starts with a gradient."""
    from flopy import mf6

    simulation = model.simulation
    model.npf.save_specific_discharge = True
    word = "concentration" if kind == "Gwt" else "temperature"
    own = getattr(mf6, f"Modflow{kind}")(simulation, modelname=word[:4])
    closure = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-11, "outer_maximum": 2000, "rcloserecord": 1e-6}
    solver = mf6.ModflowIms(simulation, filename=f"{word}.ims", linear_acceleration="bicgstab", **closure)
    simulation.register_ims_package(solver, [own.name])
    grid = model.get_package("dis") or model.get_package("disv")
    sizes = ("nrow", "ncol", "delr", "delc") if grid.package_type == "dis" else ("ncpl", "nvert", "vertices", "cell2d")
    geometry = {name: getattr(grid, name).get_data() for name in ("nlay", *sizes, "top", "botm", "idomain")}
    start = 10 + np.random.default_rng(2).random(geometry["idomain"].shape) * 5
    packages = {
        grid.package_type: geometry,
        "ic": {"strt": start},
        "adv": {"scheme": scheme},
        "ssm": {},
        "oc": {f"{word}_filerecord": f"{word}.bin", "saverecord": [(word, "ALL")]},
    }
    if kind == "Gwt":
        packages["mst"] = {"porosity": [0.05, 0.02, 0.03]}
    else:
        packages["est"] = {"porosity": 0.2, "heat_capacity_solid": 800, "density_solid": 2600}
    if dispersion is not None:
        packages["dsp" if kind == "Gwt" else "cnd"] = {"alh": 20.0, "ath1": 2.0} | dispersion
    for name, options in packages.items():
        getattr(mf6, f"Modflow{kind}{name}")(own, **options)
    watched = [(f"{word[:4]}{number}", word, place) for number, place in enumerate([cell(1, 1, 2), cell(0, 3, 2)])]
    mf6.ModflowUtlobs(own, continuous={f"{word}.csv": watched})
    exchange = getattr(mf6, f"ModflowGwf{kind.lower()}")
    exchange(simulation, exgmnamea="valley", exgmnameb=own.name, filename=f"{word}.exg")
    if kind == "Gwt" and model.get_package("brook"):
        watched.append(("salt", "concentration", 3))
        reaches = [(i, 2.0) for i in range(3)]
        mf6.ModflowGwtsft(own, flow_package_name="brook", packagedata=reaches, observations={"sft.csv": watched[-1:]})
    return [name for name, *_ in watched]


def everything(model, cell):
    """Add a stream, lakes, a long well, a solute and heat."""
    names = [name for add in (stream, lakes, long_well, carried) for name in add(model, cell)]
    return [*names, *carried(model, cell, "Gwe")]
