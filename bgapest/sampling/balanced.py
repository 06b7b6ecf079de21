"""Standard normal numbers that are balanced over the samples, by the spherical-radial rule of Genz and Monahan (1999).

A block of 20 samples points to the corners of a regular simplex, turned at random, in each run of 19 parameters. With
a random length, any one sample is still a true draw. But a few tens of them then miss the mean and the sd of what no
datum sees, such as the sum of next year's recharge, by far less than independent ones would.
"""

from collections.abc import Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.deferred import linalg
from bgapest.sampling.streams import stream

BLOCK = 20
_RUN = BLOCK - 1
_OWN_STREAMS = 2**31  # a number that no sample has


class BalancedNormals:
    """The source of such numbers for some associations of these `sizes`, one after the other."""

    def __init__(self, seed: int, sizes: Sequence[int]) -> None:
        self._seed = seed
        # Each association starts a run of its own, and the rest of its last run is not used.
        masks = [np.arange(size + -size % _RUN) < size for size in sizes]
        self._is_used = np.concatenate([np.zeros(0, bool), *masks])
        self._block = -1
        self._numbers = np.zeros((BLOCK, 0))

    def of_sample(self, sample: int) -> Array:
        """Give a sample's numbers. They do not depend on which other samples are asked for."""
        block, place = divmod(sample, BLOCK)
        if block != self._block and self._is_used.size:
            self._numbers = self._of_block(block)
            self._block = block
        return self._numbers[place]

    def _of_block(self, block: int) -> Array:
        random = stream(self._seed, _OWN_STREAMS, block)
        runs = len(self._is_used) // _RUN
        turns, triangles = np.linalg.qr(random.standard_normal((runs, _RUN, _RUN)))
        turns *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None]  # which makes all turns equally likely
        corners = linalg.helmert(BLOCK).T * (BLOCK / _RUN) ** 0.5
        numbers = corners @ turns * np.sqrt(random.chisquare(_RUN, (runs, BLOCK, 1)))
        return numbers.transpose(1, 0, 2).reshape(BLOCK, -1)[:, self._is_used]
