"""Block-diagonal matrices as flat vectors.

Small blocks of one size are stored together, so that one NumPy call serves them all: a *stack* has
shape (count, size, size). A diagonal block is so many blocks of size 1.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Integers, Mask
from flows._numbers.callback import is_jax
from flows._numbers.libraries import jnp, scipy

MAX_CONSTRAINTS = 5_000
MAX_ORDER = 5_000
MAX_ENTRIES = 1_000_000
SMALL = 16
"""Blocks up to this size are stacked. For larger ones a call costs less than its arithmetic."""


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
    """`number` blocks of one `size`, and where they are in a flat vector."""

    span: slice
    number: int
    size: int


class Layout:
    def __init__(self, blocks: Sequence[int]) -> None:
        self.blocks = tuple(blocks)
        """As in SDPA: negative for a diagonal block."""
        self.offsets = np.cumsum([0, *map(abs, blocks)])
        self.n = int(self.offsets[-1])

        # A cone is a block, or one entry of a diagonal block.
        sizes = np.concatenate([[size] if size > 0 else np.ones(-size, int) for size in blocks])
        first_rows = np.cumsum(sizes) - sizes
        self.cone = np.repeat(np.arange(len(sizes)), sizes)
        """The cone of each row."""
        self._within_cone = np.arange(self.n) - first_rows[self.cone]

        # The small cones of each size are a group, and each large one is a group of its own.
        members = [np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes <= SMALL])]
        members += list(np.flatnonzero(sizes > SMALL)[:, None])
        self.groups: list[Group] = []
        self.length = 0
        cone_begins = np.zeros(len(sizes), int)
        for cones in members:
            size = int(sizes[cones[0]])
            first = self.length
            cone_begins[cones] = first + size * size * np.arange(len(cones))
            self.length += size * size * len(cones)
            self.groups.append(Group(slice(first, self.length), len(cones), size))
        widths = sizes[self.cone]
        self._row_begins = cone_begins[self.cone] + self._within_cone * widths

        # The row and the column, in the whole matrix, of each entry of a flat vector.
        order = np.argsort(self._row_begins)
        self.rows = np.repeat(order, widths[order])
        within_row = np.arange(self.length) - self._row_begins[self.rows]
        self.columns = within_row + first_rows[self.cone[self.rows]]

    def position(self, rows: Integers, columns: Integers) -> Integers:
        """Where entries of the whole matrix are in a flat vector. They must be inside a block."""
        return self._row_begins[rows] + self._within_cone[columns]

    def refined(self, used: Mask) -> tuple["Layout", Integers]:
        """The blocks that the entries in use connect, and the old position of each new one."""
        links = scipy.sparse.coo_array(
            (used[used], (self.rows[used], self.columns[used])), (self.n, self.n)
        )
        _, part = scipy.sparse.csgraph.connected_components(links, directed=False)
        order = np.argsort(part, kind="stable")
        finer = Layout(np.bincount(part).tolist())
        return finer, self.position(order[finer.rows], order[finer.columns])

    def stacks(self, flat: Array) -> list[Array]:
        return [flat[span].reshape(number, size, size) for span, number, size in self.groups]

    def flat(self, stacks: Iterable[Array]) -> Array:
        return np.concatenate([stack.ravel() for stack in stacks])

    def identity(self) -> Array:
        return (self.rows == self.columns).astype(float)

    def dense(self, flat: Array) -> Array:
        if is_jax(flat):
            return jnp.zeros((self.n, self.n), flat.dtype).at[self.rows, self.columns].set(flat)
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
