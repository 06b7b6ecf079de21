"""How well chains have mixed. Each function takes (chains, steps, parameters), with every chain split in two."""

import numpy as np
from scipy import fft

from bgapest.core.arrays import Array, Indices


def split_chains(chain_of: Indices) -> Indices | None:
    """The samples' positions as (half chains, steps), all cut to the shortest. None if there are too few."""
    chains = [np.flatnonzero(chain_of == chain) for chain in np.unique(chain_of)]
    half = min(map(len, chains), default=0) // 2
    return np.array([chain[-2 * half :].reshape(2, half) for chain in chains]).reshape(-1, half) if half > 1 else None


def _variances(chains: Array) -> tuple[Array, Array]:
    """Within the chains, and pooled with that between them."""
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(axis=0, ddof=1)


def r_hat(chains: Array) -> Array:
    """NaN for a parameter that never changes."""
    within, pooled = _variances(chains - chains[0, 0])
    with np.errstate(all="ignore"):
        return np.sqrt(pooled / within)


def effective_size(chains: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    chains, (count, steps, _) = chains - chains[0, 0], chains.shape
    within, pooled = _variances(chains)
    size = fft.next_fast_len(2 * steps, real=True)
    power = np.abs(fft.rfft(chains - chains.mean(axis=1, keepdims=True), size, axis=1)) ** 2
    covariances = fft.irfft(power.mean(axis=0), size, axis=0)[: steps - steps % 2] / steps
    with np.errstate(all="ignore"):
        correlations = 1 - (within - covariances) / pooled
        correlations[0] = pooled / pooled
        pairs = np.minimum.accumulate(np.maximum(correlations[::2] + correlations[1::2], 0), axis=0)
        return count * steps / np.maximum(2 * pairs.sum(axis=0) - 1, 1)
