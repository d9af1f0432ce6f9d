"""Block-diagonal matrices as flat vectors, and how the matrices that users write become those.

Small blocks of one size are stored together, so that one NumPy call serves them all: a *stack* has
shape (count, size, size). A diagonal block is so many blocks of size 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Flat, Integers, Mask
from flows._numbers.libraries import jnp, scipy
from flows._numbers.tracing.tracers import is_jax

if TYPE_CHECKING:
    from scipy.sparse import sparray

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
        """The size of each block, which as in SDPA is negative for a diagonal one."""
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
        """Return where entries of the whole matrix are in a flat vector.

        They must be inside a block.
        """
        return self._row_begins[rows] + self._within_cone[columns]

    def components(self, used: Mask) -> Integers:
        """Label the rows, with one label for each block that the used entries connect."""
        links = scipy.sparse.coo_array(
            (used[used], (self.rows[used], self.columns[used])), (self.n, self.n)
        )
        return scipy.sparse.csgraph.connected_components(links, directed=False)[1]

    def refined(self, used: Mask) -> tuple[Layout, Integers]:
        """Return the blocks that the used entries connect, and each entry's old position."""
        part = self.components(used)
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
        """Return the blocks in the user's order; a diagonal block as a vector."""
        parts = []
        for size, first in zip(self.blocks, self.offsets, strict=False):
            index = first + np.arange(abs(size))
            parts.append(flat[self.position(index[:, None] if size > 0 else index, index)])
        return tuple(parts)


Block: TypeAlias = "ArrayLike | sparray"
Matrix: TypeAlias = "Block | Sequence[Block]"
"""A whole symmetric matrix, or a list of its blocks, where a vector is a diagonal block."""


_SYMMETRIC = 1e-10
"""A matrix must be symmetric to this share of its largest entry: far above the error of QDQᵀ."""


def blocks_of(matrix: Matrix, name: str) -> list[sparray]:
    """Return the diagonal blocks of a matrix in any accepted form."""

    def is_block(part: Block) -> bool:
        return isinstance(part, np.ndarray) or scipy.sparse.issparse(part) or np.ndim(part) == 2

    try:
        in_blocks = isinstance(matrix, list | tuple) and any(map(is_block, matrix))
        parts: list[sparray] = [
            part if scipy.sparse.issparse(part) else np.asarray(part)
            for part in (cast(list[Block], matrix) if in_blocks else [matrix])
        ]
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    for part in parts:
        if part.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold real numbers, not {part.dtype}")
        if part.ndim not in (1, 2) or part.shape[0] != part.shape[-1]:
            raise InputError(f"{name} must be square, but it has a part of shape {part.shape}")
    return parts


def sizes_of(parts: list[sparray]) -> list[int]:
    return [part.shape[0] * (1 if part.ndim == 2 else -1) for part in parts]


def entries_of(matrix: Matrix, layout: Layout, name: str) -> tuple[Integers, Array]:
    """Return the flat positions and the values of a symmetric matrix's nonzeros."""
    if type(matrix) is np.ndarray and matrix.dtype == float and matrix.shape == (layout.n,) * 2:
        flat = matrix[layout.rows, layout.columns]
        if np.isfinite(flat).all() and np.array_equal(layout.dense(flat), matrix.T):
            return np.flatnonzero(flat), flat[flat != 0]  # SciPy would take ten times as long
    parts = [
        scipy.sparse.diags_array(1.0 * p) if p.ndim == 1 else scipy.sparse.coo_array(p)
        for p in blocks_of(matrix, name)
    ]
    whole = scipy.sparse.block_diag(parts, format="csr", dtype=float)
    if whole.shape[0] != layout.n:
        raise InputError(f"{name} has {whole.shape[0]} rows, but the problem has {layout.n}")
    if not np.isfinite(whole.data).all():
        raise InputError(f"{name} has a NaN or infinite entry")
    skew = abs(whole - whole.T).tocoo()
    if skew.nnz and skew.data.max() > _SYMMETRIC * abs(whole.data).max():
        i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
        raise InputError(
            f"{name} is not symmetric: [{i}, {j}] is {float(whole[i, j])!r} "
            f"and [{j}, {i}] is {float(whole[j, i])!r}"
        )
    whole = (whole / 2 + whole.T / 2 if skew.nnz else whole).tocoo()
    whole.eliminate_zeros()
    if (outside := np.flatnonzero(layout.cone[whole.row] != layout.cone[whole.col])).size:
        i, j = whole.row[outside[0]], whole.col[outside[0]]
        raise InputError(f"{name}[{i}, {j}] lies outside the blocks {list(layout.blocks)}")
    return layout.position(whole.row, whole.col), whole.data


def flatten(matrix: Matrix, layout: Layout, name: str) -> Flat:
    positions, values = entries_of(matrix, layout, name)
    flat = np.zeros(layout.length)
    flat[positions] = values
    return flat
