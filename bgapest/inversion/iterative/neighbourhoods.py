"""Sorts the observations into compact blocks, by the centres of their rows of the Jacobian in space and time."""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.matrices import ImplicitMatrix, SparseMatrix
from bgapest.prior.covariance import PriorCovariance


def centres_of(rows: ImplicitMatrix, prior: PriorCovariance) -> Array:
    """Give each row's centre, among the points of the association that the rows respond to most."""
    if isinstance(rows, SparseMatrix):
        rows = SparseMatrix(abs(rows.entries))

    def response(columns: slice | Indices, values: Array | float) -> Array:
        field = np.zeros(prior.size)
        field[columns] = values
        return rows @ field

    totals = [response(block.correlation.points.columns, 1.0) for block in prior.blocks]
    strongest = int(np.argmax([np.square(total).sum() for total in totals] * prior.variances))
    correlation = prior.blocks[strongest].correlation
    moments = [response(correlation.points.columns, axis) for axis in correlation.stretched.T]
    return np.column_stack(moments) / np.where(totals[strongest], totals[strongest], 1)[:, None]


def compact_blocks(centres: Array, size: int) -> list[Indices]:
    """Cut the rows along their widest axis, again and again, into blocks of at most `size`."""
    blocks = []
    waiting = [np.arange(len(centres))]
    while waiting:
        rows = waiting.pop()
        parts = -(-len(rows) // size)
        if parts <= 1:
            blocks.append(np.sort(rows))
            continue
        axis = centres[rows].std(axis=0).argmax()
        rows = rows[np.argsort(centres[rows, axis], kind="stable")]
        cut = len(rows) * (parts // 2) // parts
        waiting += [rows[cut:], rows[:cut]]
    return blocks


def nearest_to(block: Indices, others: Indices, centres: Array, count: int) -> Indices:
    """Give the `count` other rows that lie nearest to the box round a block."""
    if len(others) <= count:
        return others
    inside = np.clip(centres[others], centres[block].min(axis=0), centres[block].max(axis=0))
    distances = np.square(centres[others] - inside).sum(axis=1)
    return others[np.argpartition(distances, count)[:count]]
