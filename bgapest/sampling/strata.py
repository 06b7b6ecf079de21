"""Standard normal numbers that are spread evenly over the samples, as a Latin hypercube (McKay and others 1979).

In each block of 20 samples, each parameter takes one value from each twentieth of its distribution. Any one sample is
still a true draw. But a few tens of them then miss the mean and the sd of a parameter that no datum sees, such as next
year's recharge, by far less than independent ones would.
"""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.sampling.streams import stream

BLOCK = 20
_OWN_STREAMS = 2**31  # a number that no sample has


class Strata:
    """The source of `size` such numbers for each sample."""

    def __init__(self, seed: int, size: int) -> None:
        self._seed = seed
        self._size = size
        self._block = -1
        self._ranks = np.zeros((BLOCK, 0), np.uint8)

    def normals(self, sample: int) -> Array:
        """Give a sample's numbers. They do not depend on which other samples are asked for."""
        from scipy.special import ndtri

        block, place = divmod(sample, BLOCK)
        if block != self._block:
            ordered = np.repeat(np.arange(BLOCK, dtype=np.uint8)[:, None], self._size, axis=1)
            self._ranks = stream(self._seed, _OWN_STREAMS, block).permuted(ordered, axis=0)
            self._block = block
        within = stream(self._seed, _OWN_STREAMS + 1, sample).uniform(1e-12, 1 - 1e-12, self._size)
        return ndtri((self._ranks[place] + within) / BLOCK)
