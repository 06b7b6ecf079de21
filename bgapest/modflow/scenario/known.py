"""Names what a scenario's forecasts take as exactly known."""

from collections.abc import Iterator

from bgapest.modflow.input_files import readable
from bgapest.modflow.layout import Layout
from bgapest.modflow.scenario.carrying import Carried
from bgapest.modflow.scenario.survey import Survey

# For each kind of package: the kind of field that makes a thing uncertain (if there is one), and that thing.
_BOUNDARY = [("conductance", "the conductance"), ("boundary-head", "the heads")]
_OF_PACKAGES = {
    "rch": [("recharge-by-period", "each period's recharge"), ("recharge", "the pattern of the recharge")],
    "uzf": [("infiltration-by-period", "each period's infiltration"), ("", "the soil")],
    "wel": [("pumping", "the rates")],
    "maw": [("", "the rates")],
    "evt": [("", "the evapotranspiration")],
    "chd": [("boundary-head", "the heads")],
    "ghb": _BOUNDARY,
    "riv": _BOUNDARY,
    "drn": _BOUNDARY,
    "sfr": [("streambed", "the streambed"), ("", "the inflows")],
    "lak": [("lakebed", "the lakebed"), ("", "the rain, evaporation and inflows")],
    "hfb": [("", "the barriers")],
    "csub": [("", "the compaction")],
}


def taken_as_known(survey: Survey, layout: Layout, carried: Carried) -> list[str]:
    """Name what the scenario has, and what neither the estimate nor the prior varies."""
    is_varied = carried.sources >= 0
    for period in carried.new_periods:
        is_varied[period.targets] = True
    varied = {(one.model, one.kind, one.package) for one in layout.fields if is_varied[one.start : one.stop].any()}
    for number, _, name in [one for one in varied if one[1] == "recharge-in-time"]:
        varied |= {(number, kind, name) for kind, _ in _OF_PACKAGES["rch"]}
    things = list(_of_the_aquifer(survey, layout, {(model, kind) for model, kind, _ in varied}))
    owners: dict[str, list[str]] = {}
    for model in survey.given.models:
        for package in model.packages:
            for kind, thing in _OF_PACKAGES.get(package.kind, ()):
                if (model.flow, kind, package.name) not in varied:
                    owners.setdefault(thing, []).append(readable(package.name))
    things += [f"{thing} of {' and '.join(dict.fromkeys(names))}" for thing, names in owners.items()]
    things += [f"the {what} that the scenario sets" for what in carried.changed]
    return list(dict.fromkeys([*things, "the layers' shapes"]))


def _of_the_aquifer(survey: Survey, layout: Layout, varied: set[tuple[int, str]]) -> Iterator[str]:
    simulation = survey.given
    for model, grid in zip(simulation.models, survey.own_grids):
        steady = simulation.steady(model)
        if (model.flow, "k33") not in varied and grid.layer.any():
            yield "the ratio of K33 to K" if layout.models[model.flow].get("k33_follows_k") else "K33"
        if not all(steady) and not {(model.flow, "ss"), (model.flow, "sy")} & varied:
            yield "the storage"
        if not steady[0]:
            yield "the starting heads"
    for model in simulation.transport_models:
        yield from (f"the {kind}" for kind in ("porosity", "dispersivity") if (model.flow, kind) not in varied)
        yield f"the sources of {readable(model.name)}"
    if simulation.particle_models:
        yield "the porosity in PRT"
