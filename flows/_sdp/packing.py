"""A point (X, u, Z) as one vector, in which each entry of a symmetric matrix stands once."""

import numpy as np

from flows._numbers.arrays import Array, Flat
from flows._numbers.libraries import scipy
from flows._sdp.layout import Layout
from flows._sdp.points import Point, Triple


class Packing:
    def __init__(self, layout: Layout, m: int) -> None:
        self.layout = layout
        self.m = m
        upper = np.flatnonzero(layout.rows <= layout.columns)
        self._upper = upper[np.lexsort((layout.columns[upper], layout.rows[upper]))]
        """The positions of the upper triangle in a flat matrix, row by row."""
        self._source = np.zeros(layout.length, int)
        """For each position of a flat matrix, which entry of the upper triangle it holds."""
        mirrored = layout.position(layout.columns[self._upper], layout.rows[self._upper])
        self._source[self._upper] = self._source[mirrored] = np.arange(len(upper))
        self.size = 2 * len(upper) + m

    def fits(self, point: Point) -> bool:
        return point._layout.blocks == self.layout.blocks and len(point.u) == self.m

    def packed(self, point: Triple) -> Array:
        return np.concatenate([point.X[self._upper], point.u, point.Z[self._upper]])

    def unpacked(self, y: Array) -> Triple:
        count = len(self._upper)
        return Triple(y[self._source], y[count : count + self.m], y[count + self.m + self._source])

    def barrier_frame(self, point: Triple) -> Array:
        """A basis, as rows, in which each change of X or of Z is about as large as that matrix."""
        of_u = np.diag(abs(point.u) + (abs(point.u).max() or 1))
        return scipy.linalg.block_diag(self._frame(point.X), of_u, self._frame(point.Z))

    def _frame(self, flat: Flat) -> Array:
        """With M = LLᵀ, the matrices L(eᵢeⱼᵀ + eⱼeᵢᵀ)Lᵀ/2."""
        layout = self.layout
        L = layout.dense(layout.flat(map(np.linalg.cholesky, layout.stacks(flat))))
        i, j = layout.rows[self._upper], layout.columns[self._upper]
        return (L[np.ix_(i, i)] * L[np.ix_(j, j)] + L[np.ix_(i, j)] * L[np.ix_(j, i)]).T / 2
