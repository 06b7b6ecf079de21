"""A training image as the prior. Its fields hold facies numbers."""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.prior.direct_sampling import EMPTY, DirectSampling
from bgapest.sampling.field_priors import FieldPrior


class CategoricalPrior(FieldPrior):
    """The prior of a training image. A field holds each cell's facies."""

    usual_share = 0.01

    def __init__(self, engine: DirectSampling, facies_values: Array, hard_cells: Indices, hard_facies: Array) -> None:
        super().__init__(len(engine.cells), hard_cells, hard_facies)
        self.engine = engine
        self.facies_values = facies_values

    def given(self, cells: Indices, values: Array, random: Generator) -> Array:
        known = np.full(self.size, EMPTY, np.uint8)
        known[cells] = values
        return self.engine.simulate(known, random).astype(float)

    def physical(self, field: Array) -> Array:
        return self.facies_values[field.astype(int)]
