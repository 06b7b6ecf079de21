"""The table of the kinds of parameter that an import can estimate."""

from pkgutil import resolve_name

from bgapest.modflow.kinds.factor import FACTOR
from bgapest.modflow.kinds.kind import FieldKind, Kind

# One row for each kind, as file:class, in the order of the parameters.
_TABLE = (
    "conductivity:Conductivity",
    "conductivity:VerticalConductivity",
    "storage:Storage",
    "recharge:Recharge",
    "conductance:Conductance",
    "recharge_by_period:RechargeByPeriod",
    "recharge_in_time:RechargeInTime",
    "pumping:Pumping",
    "beds:Streambed",
    "beds:Lakebed",
    "boundary_head:BoundaryHead",
    "transport:Porosity",
    "transport:Dispersivity",
)  # fmt: skip
KINDS: dict[str, type[Kind]] = {kind.flag: kind for kind in (resolve_name(f"{__name__}.{row}") for row in _TABLE)}
FIELD_KINDS: dict[str, FieldKind] = {field.name: field for kind in KINDS.values() for field in kind.fields}
FIELD_KINDS[FACTOR.name] = FACTOR
