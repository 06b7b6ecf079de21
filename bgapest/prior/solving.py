"""Solves C x = b for a covariance C that is known only by its products.

Conjugate gradients are preconditioned by Vecchia's approximation, in which each point depends on ten neighbours. That
takes O(m log m) to set up, and a solve then takes some tens of products with C.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.cores import in_threads
from bgapest.prior.geometry import lengths
from bgapest.prior.variograms import Kernel

Operator = Callable[[Array], Array]
JITTER = 1e-11  # keeps smooth kernels and coincident points solvable
_NEIGHBOURS = 10
_AT_ONCE = 4096


def approximate_inverse(points: Array, kernel: Kernel) -> Operator:
    root = neighbour_root(points, kernel)
    return lambda vector: root.T @ (root @ vector)


def neighbour_root(points: Array, kernel: Kernel) -> Any:
    """A sparse G with G' G near inv(C), as Vecchia's: in a random order, each point depends on near forerunners."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    size, order = len(points), np.random.default_rng(0).permutation(len(points))
    points = points[order]
    columns = np.repeat(np.arange(size)[:, None], _NEIGHBOURS + 1, axis=1)
    weights = np.zeros(columns.shape)
    weights[0, 0], known = 1, 1
    while known < size:
        end, count, tree = min(known + known // 3 + 1, size), min(_NEIGHBOURS, known), KDTree(points[:known])

        def condition(start: int, end: int = end, count: int = count, tree: KDTree = tree) -> None:
            own = slice(start, min(start + _AT_ONCE, end))
            columns[own, 1 : count + 1] = tree.query(points[own], range(1, count + 1))[1]
            near = points[columns[own, : count + 1]]
            matrices = kernel(lengths(near[:, :, None] - near[:, None])) + JITTER * np.eye(count + 1)
            first = np.linalg.solve(matrices, np.eye(count + 1)[None, :, :1])[..., 0]
            weights[own, : count + 1] = first / np.sqrt(np.abs(first[:, :1]))

        in_threads(condition, range(known, end, _AT_ONCE))
        known = end
    starts = np.arange(size + 1) * (_NEIGHBOURS + 1)
    return csr_array((weights.ravel(), order[columns].ravel(), starts), shape=(size, size))


def conjugate_gradients(
    multiply: Operator, precondition: Operator, target: Array, tolerance: float, guess: Array | None = None
) -> Array:
    from scipy.sparse.linalg import LinearOperator, cg

    matrix, inverse = (
        LinearOperator((len(target),) * 2, operator, dtype=float) for operator in (multiply, precondition)
    )
    return cg(matrix, target, guess, rtol=tolerance, maxiter=300, M=inverse)[0]
