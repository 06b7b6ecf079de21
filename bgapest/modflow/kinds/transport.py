"""The properties that move solute and heat. All transport models of one flow model share each field."""

from typing import TYPE_CHECKING

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

POROSITY = FieldKind("porosity", "porosity", 0.1, Extent.CELL, Effect.LOCAL, most=1.0)
DISPERSIVITY = FieldKind("dispersivity", "dispersivity", 0.5, Extent.CELL, Effect.LOCAL)


class Porosity(Kind):
    """The porosity of each cell, in MST and EST."""

    flag = "porosity"
    fields = (POROSITY,)

    def add_to(self, parameters: "ModelParameters") -> None:
        _add_shared(parameters, POROSITY, "poro", ("mst", "est"), ("porosity",))


class Dispersivity(Kind):
    """ALH of each cell, in DSP and CND. The other dispersivities keep their ratios to it."""

    flag = "dispersivity"
    fields = (DISPERSIVITY,)

    def add_to(self, parameters: "ModelParameters") -> None:
        _add_shared(parameters, DISPERSIVITY, "disp", ("dsp", "cnd"), ("alh", "alv", "ath1", "ath2", "atv"))


def _add_shared(
    parameters: "ModelParameters", kind: FieldKind, stem: str, packages: tuple[str, ...], arrays: tuple[str, ...]
) -> None:
    """Add a field that starts as the first of these arrays, and that scales them all."""
    field = None
    for model in parameters.simulation.transport_models:
        package = model.package(*packages)
        if not package or model.flow != parameters.model.flow:
            continue
        given = parameters.grid_data(package)
        for name in (name for name in arrays if name in given):
            field = field or parameters.add_property(kind, stem, given[name])
            parameters.set_array(package, name, field, given[name])
