"""Finds the patterns over the sites in which the residual series move together.

A stress that the model lacks, such as an unreported well, leaves residuals of the form (a number for each site) x (one
course in time). Wrong parameters do so too, but only in the courses that the model's own series have. So those are
taken out first, and what still stands out from the noise is a fault of the model.
"""

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask

_MOST_SPANS = 48  # of time, over which each site's readings are averaged
_MOST_PATTERNS = 3
_NOTABLE_COURSE = 0.01  # of the modelled series' largest singular value
_STANDS_OUT = 1.5  # a singular value over the next: those of noise lie closer together
_FEWEST_SHARING = 2.5  # sites, and spans, that carry a pattern: with fewer it is one site's fault, or a blunder


def site_patterns(sites: Indices, times: Array, residuals: Array, signal: Array) -> Array:
    """Give the (sites, k) patterns, for readings whose sites are numbered from 0. There may be none."""
    spans = _spans_of(sites, times)
    table, is_filled = _by_site_and_span(sites, spans, residuals)
    modelled, _ = _by_site_and_span(sites, spans, signal)
    table = is_filled * _without_courses_of(modelled, table)
    loadings, sizes, courses = np.linalg.svd(table, full_matrices=False)
    excesses = np.maximum(sizes[:-1] ** 2 - (_STANDS_OUT * sizes[1:]) ** 2, 0)[:_MOST_PATTERNS]
    variances = np.cumsum(excesses[::-1])[::-1]  # a gap vouches for all the patterns above it
    patterns = [np.zeros((len(table), 0))]
    for loading, course, variance in zip(loadings.T, courses, variances):
        if variance > 0 and min(_sharing(loading), _sharing(course)) >= _FEWEST_SHARING:
            seen = np.maximum(is_filled @ course**2, 0.25)  # a site with gaps has seen only a part of the course
            patterns.append((variance**0.5 * loading / seen)[:, None])
    return np.hstack(patterns)


def _spans_of(sites: Indices, times: Array) -> Indices:
    """Cut the record into spans with equally many distinct times, so that most sites have a reading in most."""
    distinct, ranks = np.unique(times, return_inverse=True)
    count = min(len(distinct), int(np.median(np.bincount(sites))), _MOST_SPANS)
    return ranks * max(count, 1) // len(distinct)


def _by_site_and_span(sites: Indices, spans: Indices, values: Array) -> tuple[Array, Mask]:
    """Give the mean value of each site in each span, less the site's own mean, and where there is one."""
    shape = sites.max() + 1, spans.max() + 1
    cells = np.ravel_multi_index((sites, spans), shape)
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    table = np.bincount(cells, values, counts.size).reshape(shape) / np.maximum(counts, 1)
    is_filled = counts > 0
    means = table.sum(axis=1) / np.maximum(is_filled.sum(axis=1), 1)
    return is_filled * (table - means[:, None]), is_filled


def _without_courses_of(modelled: Array, table: Array) -> Array:
    _, sizes, courses = np.linalg.svd(modelled, full_matrices=False)
    count = np.count_nonzero(sizes > _NOTABLE_COURSE * sizes[0])
    courses = courses[: min(count, table.shape[1] // 3)]
    return table - table @ courses.T @ courses


def _sharing(unit_vector: Array) -> float:
    """Give the number of entries that carry a vector: n if they are alike, and 1 if one has it all."""
    return float(1 / np.sum(unit_vector**4))
