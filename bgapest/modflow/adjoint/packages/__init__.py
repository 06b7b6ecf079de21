"""The table of the packages that the adjoint must know of.

Any other needs no file here if it only adds to the matrix, as NPF, STO, HFB, GNC, ADV and DSP do.
"""

from pkgutil import resolve_name

from bgapest.modflow.adjoint.packages.package import FollowedPackage

# One row for each, as file:class.
_TABLE = (
    "boundary:Boundary",
    "sfr:Streams",
    "lak:Lakes",
    "maw:Wells",
    "uzf:UnsaturatedZone",
    "carriers:Carrier",
    "csub:Compaction",
)  # fmt: skip
_CLASSES: list[type[FollowedPackage]] = [resolve_name(f"{__name__}.{row}") for row in _TABLE]
PACKAGES = {kind: one for one in _CLASSES for kind in one.kinds}
