"""The numbers that models write in place of a result: flags for a dry cell or for no data, such as 1e30 and -999."""

import numpy as np

from bgapest.core.arrays import Array, Mask

_SMALL = np.array([-888, -888.88, -999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -32768])
_SMALL = np.append(_SMALL, [999.99, 9999, 9999.99, 99999, 999999])
_FILLS = np.array([3.4028235e38, 9.96921e36])  # the largest single-precision number, and netCDF's fill value
_LARGE = 1e9
_SAME = 2e-7  # a flag may have passed through single precision


def flagged(values: Array, *plausible: Array) -> Mask:
    """Say which values are flags. One that is of the size of a `plausible` value for it is taken to be a result."""
    result = np.zeros(values.shape, bool)
    suspects = np.flatnonzero(np.abs(values) > 800)
    if not len(suspects):
        return result
    some = values[suspects]
    size = np.abs(some)
    leading = size / 10 ** np.floor(np.log10(size))
    huge = (size >= _LARGE) & (np.abs(leading - np.rint(leading)) < 10 * _SAME)
    huge |= (np.abs(size[:, None] / _FILLS - 1) < 10 * _SAME).any(axis=1)
    small = (np.abs(some[:, None] / _SMALL - 1) < _SAME).any(axis=1)
    for other in plausible:
        huge &= ~(np.abs(other[suspects]) > 1e-4 * size)
        small &= ~(np.abs(other[suspects] - some) < size / 2)
    result[suspects] = huge | small
    return result


def without_flags(table: Array) -> Array:
    """Give a (samples, n) table with 0 throughout each column that has a flag, so that no distance rests on one."""
    has_flag = flagged(np.nan_to_num(table).ravel()).reshape(table.shape).any(axis=0)
    return np.where(has_flag, 0, table)


def change(before: Array, after: Array) -> Array:
    """Give after - before, but 0 where only one of them is a flag, as for a forecast that falls dry."""
    return np.where(flagged(after, before) | flagged(before, after), 0, after - before)
