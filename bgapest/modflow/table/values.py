"""A row's value, its error and its inequality, in the simulation's units."""

import math
import re
from dataclasses import dataclass

from bgapest.core.errors import InputError, quoted
from bgapest.modflow.probes import OF_THE_FIELD
from bgapest.modflow.table.quantities import Quantity
from bgapest.modflow.table.rows import NO_VALUE, Cell, Row
from bgapest.modflow.table.units import ModelUnits

_FLAGS = (-999, -9999, -999.99, -888, 1e30, -1e30)
_SIDES = {"": "none", "none": "none", "less": "less", "greater": "greater", "<": "less", ">": "greater"}
_LIMIT = re.compile(r"([<>])=?\s*(.*)")
_OF_A_LOG = ("", "-", "ln", "ln k")


@dataclass(frozen=True)
class Value:
    """A measured value and its weight. A forecast has 0 for both."""

    value: float = 0.0
    weight: float = 0.0
    inequality: str = "none"  # or less or greater, if the value is only a limit


def value_of(row: Row, quantity: Quantity, units: ModelUnits) -> Value:
    """Read a row's value. That of a k or a transmissivity is its natural log."""
    text = row.text("value").lower()
    if text in NO_VALUE:
        return Value()
    cell = row["value"]
    kind = quantity.kind
    unit = _unit_of(row)
    factor = units.factor_of(unit, kind, f"the {kind}")
    if text == "dry":
        side = "less"
        value = _dry_level(row, quantity)
    else:
        limit = _LIMIT.fullmatch(cell.text)
        side = _SIDES[limit[1] if limit else ""]
        value = cell._replace(text=limit[2] if limit else cell.text).number()
        if kind != "flow" and value in _FLAGS:
            raise InputError(f"the value {value:g} is a flag for no data; leave it empty, or drop the row")
        value *= factor
    inequality = _inequality(row, side)
    if kind in OF_THE_FIELD:
        return Value(_log_of(value, kind), _weight_of_log(row), inequality)
    return Value(value, _weight(row, kind, value, factor, units), inequality)


def _unit_of(row: Row) -> str:
    in_heading = row["value"].column.unit
    own = row.text("unit").lower()
    if own and in_heading not in ("", "-", own):
        raise InputError(f"the unit is {quoted(own)}, but the heading says {quoted(in_heading)}; keep one")
    return own or in_heading


def _inequality(row: Row, side: str) -> str:
    word = row.text("inequality").lower()
    if word not in _SIDES:
        raise InputError(f"inequality is {quoted(word)}; write less or greater, or leave it empty")
    if side == "none":
        return _SIDES[word]
    if _SIDES[word] not in ("none", side):
        raise InputError(f"the value {quoted(row.text('value'))} is not {word} than a limit; mend whichever is wrong")
    return side


def _dry_level(row: Row, quantity: Quantity) -> float:
    """Give the height below which the water stands in a dry well."""
    if quantity.dry_level is None or quantity.kind != "head" or row.has("minus", "minus_time"):
        raise InputError("only a plain head in the aquifer can be dry; write the limit instead, as in <12.5")
    return quantity.dry_level


def _log_of(value: float, kind: str) -> float:
    if value <= 0:
        raise InputError(f"the {kind} must be above 0; give the value itself, and not its log")
    return math.log(value)


def _weight(row: Row, kind: str, value: float, factor: float, units: ModelUnits) -> float:
    """Give 1 / sd. An sd with no unit of its own has that of the value."""
    if "sd" not in row:
        return _given_weight(row) / factor
    cell = row["sd"]
    if (share := _share(cell)) is not None:
        return _over(share * abs(value))
    if cell.column.unit not in ("", "-"):
        factor = units.factor_of(cell.column.unit, kind, f"the sd of a {kind}")
    elif factor != 1 and cell.column.sheet is not row["value"].column.sheet:
        problem = f"the value is converted, but its sd in {cell.column.sheet.path} has no unit"
        raise InputError(f"{problem}; give that in its heading, as in sd (m)")
    return _over(cell.number() * factor)


def _weight_of_log(row: Row) -> float:
    if "sd" not in row:
        return _given_weight(row)
    cell = row["sd"]
    if (share := _share(cell)) is not None:
        return _over(math.log1p(max(share, 0)))
    if cell.column.unit not in _OF_A_LOG:
        problem = (
            f"the sd of a k or a transmissivity is that of its natural log, so it is not in {quoted(cell.column.unit)}"
        )
        raise InputError(f"{problem}; give these rows a table of their own")
    return _over(cell.number())


def _share(cell: Cell) -> float | None:
    """Read an sd in percent."""
    if cell.text.endswith("%") or cell.column.unit == "%":
        return cell._replace(text=cell.text.rstrip("% ")).number() / 100
    return None


def _given_weight(row: Row) -> float:
    if "weight" not in row:
        raise InputError(
            f"{quoted(row.text('name'))} has a value but no sd; give one in its row, or in a table of sites"
        )
    weight = row["weight"].number()
    if weight < 0:
        raise InputError("a weight must be 0 or more; for a forecast, leave the value empty")
    return weight


def _over(sd: float) -> float:
    if not sd > 1e-100:
        raise InputError("the sd must be above 0; for a forecast, leave the value empty")
    return 1 / sd
