"""How PEST++ marks an inequality: by the start of its group's name, or by the columns less_than and greater_than."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Mask

# In PEST++, ">@" really does mean less, and "<@" greater.
_LESS = ("less", "l_", ">@")
_GREATER = ("greater", "g_", "<@")
PREFIXES = (*_LESS, *_GREATER)
REGULARISATION = "regul"  # the start of the name of a group of regularisation


@dataclass(frozen=True)
class Inequalities:
    """The observations' sides (-1 less, +1 greater or 0), their values or limits, and which of them are ranges."""

    sides: Array
    values: Array
    is_range: Mask


def side_of_group(name: str) -> int:
    """Give -1 if PEST++ takes the group's observations for upper limits, +1 for lower ones, and else 0."""
    return int(name.lower().startswith(_GREATER)) - int(name.lower().startswith(_LESS))


def read_inequalities(groups: list[str], values: Array, less_than: Array, greater_than: Array) -> Inequalities:
    """Give the inequalities as PEST++ takes them. The group's name goes before the columns, which have NaN for none."""
    of_groups = np.array([side_of_group(group) for group in groups])
    has_upper = (of_groups == 0) & np.isfinite(less_than)
    has_lower = (of_groups == 0) & np.isfinite(greater_than)
    sides = of_groups + has_lower - has_upper.astype(int)
    values = np.where(has_upper & ~has_lower, less_than, values)
    values = np.where(has_lower & ~has_upper, greater_than, values)
    return Inequalities(sides, values, has_upper & has_lower)


def group_for(name: str, side: float) -> str:
    """Give a name for a group under which PEST++ takes its observations for this side, and for nothing else."""
    if side_of_group(name) == side and not name.lower().startswith(REGULARISATION):
        return name
    return {-1: "less_", 0: "obs_", 1: "greater_"}[int(side)] + name
