"""From the forms in which users write a matrix to its entries in a flat vector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import scipy
from flows._sdp.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse import sparray

Block: TypeAlias = "ArrayLike | sparray"
Matrix: TypeAlias = "Block | Sequence[Block]"
"""A whole symmetric matrix, or a list of its blocks, where a vector is a diagonal block."""


_SYMMETRIC = 1e-10
"""Relative to the largest entry: far above what computing a product like QDQᵀ leaves."""


def blocks_of(matrix: Matrix, name: str) -> list[sparray]:
    """The diagonal blocks of a matrix in any accepted form."""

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
    """The flat positions and the values of a symmetric matrix's nonzeros."""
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
