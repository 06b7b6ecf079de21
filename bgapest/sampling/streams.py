"""Random streams that depend only on the seed and on what they are for, so no generator's state is ever saved."""

import numpy as np

from bgapest.core.deferred import Generator


def stream(seed: int, *place: int) -> Generator:
    """Give the random stream that a seed has for one sample, chain or step."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=place)))
