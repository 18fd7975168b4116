"""Reading curves between the times at which a schedule recorded them. Every reading is a matrix on the records."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class RecordTimes(NamedTuple):
    """The records of a schedule that takes one at both ends of every slice, and so on both sides of a visit.

    Attributes:
        time: Each record's time.
        visits: How many visits came before it.
        first: The record at the start of each slice.
    """

    time: np.ndarray
    visits: np.ndarray
    first: np.ndarray

    def onto(self, other: "RecordTimes") -> sparse.csr_array:
        """Straight lines between these records, at another schedule's."""
        known, wanted = (nodes.time + self.time[-1] * nodes.visits for nodes in (self, other))
        return sparse.csr_array(np.transpose([np.interp(wanted, known, unit) for unit in np.eye(len(known))]))

    def reader(self, times: np.ndarray, integrate: bool) -> np.ndarray:
        """A parabola through each pair of slices, or its integral from 0, at some times."""
        records = self.first[::2, None] + np.arange(3)
        start = self.time[records[:, 0]]
        width = self.time[records[:, 2]] - start
        pair = np.searchsorted(start, times, side="right") - 1
        x = (times - start[pair]) / width[pair]
        matrix = np.zeros((len(times), len(self.time)))
        if integrate:
            whole = np.zeros((len(start) + 1, len(self.time)))
            np.put_along_axis(whole[1:], records, np.outer(width, [1 / 6, 2 / 3, 1 / 6]), axis=1)
            matrix += np.cumsum(whole, axis=0)[pair]
            powers = width[pair] * [x, x**2 / 2, x**3 / 3]
        else:
            powers = np.array([x**0, x, x**2])
        matrix[np.arange(len(times))[:, None], records[pair]] += powers.T @ [[1, 0, 0], [-3, 4, -1], [2, -4, 2]]
        return matrix


def read(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A reading of (draw, record, world, slot) values."""
    return (matrix @ values.reshape(*values.shape[:2], -1)).reshape(len(values), len(matrix), *values.shape[2:])


def interpolate(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The same by a matrix from ``RecordTimes.onto``, in one product for all the draws."""
    by_record = np.swapaxes(values, 0, 1)
    found = matrix @ by_record.reshape(len(by_record), -1)
    return np.swapaxes(found.reshape(len(found), *by_record.shape[1:]), 0, 1)
