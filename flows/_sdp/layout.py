"""Block-diagonal matrices as flat vectors.

Small blocks of one size are stored together, so that one NumPy call serves them all: a *stack* has
shape (count, size, size). A diagonal block is so many blocks of size 1.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Integers, Mask
from flows._numbers.libraries import scipy

MAX_CONSTRAINTS = 5_000
MAX_ORDER = 5_000
MAX_ENTRIES = 1_000_000
SMALL = 16


def check_size(m: int, blocks: Sequence[int]) -> None:
    order = sum(abs(size) for size in blocks)
    entries = sum(size * size if size > 0 else -size for size in blocks)
    for what, value, limit in (
        ("constraints", m, MAX_CONSTRAINTS),
        ("rows", order, MAX_ORDER),
        ("entries in its blocks", entries, MAX_ENTRIES),
    ):
        if value > limit:
            raise InputError(f"the problem has {value:,} {what}; the limit is {limit:,}")


class Group(NamedTuple):
    span: slice
    number: int
    size: int


class Layout:
    def __init__(self, blocks: Sequence[int]) -> None:
        self.blocks = tuple(blocks)
        self.offsets = np.cumsum([0, *map(abs, blocks)])
        self.n = int(self.offsets[-1])
        sizes = np.concatenate([[size] if size > 0 else np.ones(-size, int) for size in blocks])
        firsts = np.cumsum(sizes) - sizes
        self.cone = np.repeat(np.arange(len(sizes)), sizes)
        self._column = np.arange(self.n) - firsts[self.cone]
        members = [np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes <= SMALL])]
        members += list(np.flatnonzero(sizes > SMALL)[:, None])
        self.groups: list[Group] = []
        begins, self.length = np.zeros(len(sizes), int), 0
        for cones in members:
            size, first = int(sizes[cones[0]]), self.length
            begins[cones] = first + size * size * np.arange(len(cones))
            self.length += size * size * len(cones)
            self.groups.append(Group(slice(first, self.length), len(cones), size))
        widths = sizes[self.cone]
        self._row = begins[self.cone] + self._column * widths
        # The row and the column, in the whole matrix, of each entry of a flat vector.
        order = np.argsort(self._row)
        self.rows = np.repeat(order, widths[order])
        self.columns = np.arange(self.length) - self._row[self.rows] + firsts[self.cone[self.rows]]

    def position(self, rows: Integers, columns: Integers) -> Integers:
        return self._row[rows] + self._column[columns]

    def refined(self, used: Mask) -> tuple["Layout", Integers]:
        """The blocks that the entries in use connect, and the old position of each new one."""
        links = scipy.sparse.coo_array(
            (used[used], (self.rows[used], self.columns[used])), (self.n, self.n)
        )
        _, part = scipy.sparse.csgraph.connected_components(links, directed=False)
        order, finer = np.argsort(part, kind="stable"), Layout(np.bincount(part).tolist())
        return finer, self.position(order[finer.rows], order[finer.columns])

    def stacks(self, flat: Array) -> list[Array]:
        return [flat[span].reshape(number, size, size) for span, number, size in self.groups]

    def flat(self, stacks: Iterable[Array]) -> Array:
        return np.concatenate([stack.ravel() for stack in stacks])

    def identity(self) -> Array:
        return (self.rows == self.columns).astype(float)

    def dense(self, flat: Array) -> Array:
        matrix = np.zeros((self.n, self.n), dtype=flat.dtype)
        matrix[self.rows, self.columns] = flat
        return matrix

    def split(self, flat: Array) -> tuple[Array, ...]:
        """The blocks in the user's order; a diagonal block as a vector."""
        parts = []
        for size, first in zip(self.blocks, self.offsets, strict=False):
            index = first + np.arange(abs(size))
            parts.append(flat[self.position(index[:, None] if size > 0 else index, index)])
        return tuple(parts)
