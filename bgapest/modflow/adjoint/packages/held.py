"""Packages whose memory the adjoint does not follow. It takes that as given, so it is a little off."""

from bgapest.core.arrays import Array
from bgapest.modflow.adjoint.library import Part
from bgapest.modflow.adjoint.packages.package import FollowedPackage
from bgapest.modflow.adjoint.wiring import Wiring


class Compaction(FollowedPackage):
    """CSUB, whose stresses and compaction must only be kept from the formulations' effects."""

    kinds = ("csub",)

    def declare(self, wiring: Wiring) -> None:
        return

    def saved(self) -> list[Array]:
        library = self.model.library
        prefix = f"{Part(library, self.model.model.name, 'CSUB').path}/"
        own = (address for address in sorted(library.addresses) if address.startswith(prefix))
        return [library[address] for address in own if library.xmi.get_var_type(address).startswith("DOUBLE")]
