"""The problem (1)–(2), and its points."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import Array
from flows._sdp.layout import Layout, check_size

if TYPE_CHECKING:
    from flows._sdp.constraints import Constraints


class Point:
    """A point (X, u, Z) of a `Problem`. `X` and `Z` are dense; the `_blocks` forms are not."""

    def __init__(self, layout: Layout, X: Array, u: Array, Z: Array) -> None:
        self._layout, self._X, self.u, self._Z = layout, X, u, Z

    @property
    def X(self) -> Array:
        return self._layout.dense(self._X)

    @property
    def Z(self) -> Array:
        return self._layout.dense(self._Z)

    @property
    def X_blocks(self) -> tuple[Array, ...]:
        return self._layout.split(self._X)

    @property
    def Z_blocks(self) -> tuple[Array, ...]:
        return self._layout.split(self._Z)

    @property
    def gap(self) -> float:
        return float(self._X @ self._Z)

    def __repr__(self) -> str:
        return f"<Point n={self._layout.n}, m={len(self.u)}, gap={self.gap:.6g}>"

    def _stored(self) -> dict[str, Any]:
        return {"X": self.X_blocks, "u": self.u, "Z": self.Z_blocks}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Point:
        X, Z = ([np.array(block, dtype=float) for block in stored[name]] for name in "XZ")
        layout = Layout(_sizes(X))
        return cls(layout, flatten(X, layout, "X"), np.array(stored["u"]), flatten(Z, layout, "Z"))


class Problem:
    """Minimise C • X subject to Aᵢ • X = bᵢ and X ⪰ 0.

    Args:
        C, A: a matrix, and a sequence of m of them. Each is a symmetric array, a SciPy sparse
            matrix, or a list of its diagonal blocks, where a NumPy vector is a diagonal (LP) block.
        b: m numbers.
        blocks: the block sizes of whole matrices, negative for a diagonal block, as in SDPA.
        name: for tables and titles.
    """

    def __init__(
        self,
        C: Any,
        A: Sequence[Any],
        b: Any,
        *,
        blocks: Sequence[int] | None = None,
        name: str = "problem",
    ) -> None:
        try:
            b = np.array(b, dtype=float, ndmin=1)
            A = list(A)
        except (TypeError, ValueError):
            raise InputError(
                "A must be a sequence of matrices, and b a vector of numbers"
            ) from None
        if b.shape != (len(A),) or not A:
            raise InputError(f"A has {len(A)} matrices and b has shape {b.shape}; both need m >= 1")
        if not np.isfinite(b).all():
            raise InputError("b has a NaN or infinite entry")
        sizes = _sizes(_parts(C, "C")) if blocks is None else list(blocks)
        if not sizes or not all(isinstance(size, int | np.integer) and size for size in sizes):
            raise InputError(f"block sizes must be whole numbers other than 0, not {sizes}")
        check_size(len(b), sizes)
        layout = Layout([int(size) for size in sizes])
        found = [
            _entries(each, layout, f"A[{i - 1}]" if i else "C") for i, each in enumerate([C, *A])
        ]
        which = np.repeat(np.arange(len(found)), [len(values) for _, values in found])
        positions, values = map(np.concatenate, zip(*found, strict=True))
        self._assemble(layout, which, positions, values, b, name)

    def _assemble(
        self, layout: Layout, which: Array, positions: Array, values: Array, b: Array, name: str
    ) -> None:
        """From the entries of both triangles; matrix 0 is C."""
        import scipy.sparse

        from flows._sdp.constraints import independent_rows

        stacked = scipy.sparse.csr_array((values, (which, positions)), (len(b) + 1, layout.length))
        stacked.eliminate_zeros()
        self._layout, self._C, self._A = layout, stacked[[0]].toarray()[0], stacked[1:]
        self.b, self.name, self._sign = b, name, 1.0
        self.b.flags.writeable = False
        self._kept = independent_rows(self._A, b)
        if redundant := [str(i + 1) for i in np.setdiff1d(np.arange(self.m), self._kept)]:
            named = (
                "constraint {} is redundant: it is"
                if len(redundant) == 1
                else "constraints {} are redundant: each is"
            )
            warnings.warn(
                f"{name}: {named.format(', '.join(redundant))} a combination of earlier ones, "
                "and is left out (counting from 1)",
                stacklevel=4,
            )

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def n(self) -> int:
        return self._layout.n

    @property
    def blocks(self) -> tuple[int, ...]:
        return self._layout.blocks

    @property
    def C(self) -> Any:
        """C as an n × n SciPy sparse array."""
        nonzero = np.flatnonzero(self._C)
        return self._sparse(nonzero, self._C[nonzero])

    @property
    def A(self) -> list[Any]:
        """The Aᵢ as n × n SciPy sparse arrays."""
        spans = map(slice, self._A.indptr[:-1], self._A.indptr[1:])
        return [self._sparse(self._A.indices[span], self._A.data[span]) for span in spans]

    def _sparse(self, positions: Array, values: Array) -> Any:
        import scipy.sparse

        where = self._layout.rows[positions], self._layout.columns[positions]
        return scipy.sparse.csr_array((values, where), (self.n, self.n))

    def point(self, X: Any, u: Any) -> Point:
        """The point with Z = C − Σ uᵢAᵢ. `X` takes the same forms as C."""
        try:
            u = np.array(u, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"u must be {self.m} numbers") from None
        if u.shape != (self.m,) or not np.isfinite(u).all():
            raise InputError(
                f"u must be {self.m} finite numbers, but it is {np.array2string(u, threshold=8)}"
            )
        return Point(self._layout, flatten(X, self._layout, "X"), u, self._C - self._A.T @ u)

    def objective(self, point: Point) -> float:
        """C • X; for a problem read from a file, F₀ • X = −C • X."""
        return self._sign * float(self._C @ point._X)

    @functools.cached_property
    def _constraints(self) -> Constraints:
        from flows._sdp.constraints import Constraints

        return Constraints(self._layout, self._A, self.b, self._kept)

    @functools.cached_property
    def _centre(self) -> Point:
        from flows._sdp.interior import find_centre

        return find_centre(self)

    def __eq__(self, other: object) -> bool:
        """The same C, Aᵢ, b and blocks, whatever the name and the sign of `objective`."""
        return (
            isinstance(other, Problem)
            and self.blocks == other.blocks
            and np.array_equal(self.b, other.b)
            and np.array_equal(self._C, other._C)
            and (self._A != other._A).nnz == 0
        )

    def __repr__(self) -> str:
        return f"<Problem {self.name}: m={self.m}, n={self.n}, {len(self.blocks)} block(s)>"


@functools.cache
def example_problem() -> Problem:
    """The paper's example (20)–(21) as a `Problem`."""
    return Problem(np.eye(2), [[[0, 1], [1, 0]]], [2], name="example")


def _parts(matrix: Any, name: str) -> list[Any]:
    """The diagonal blocks of a matrix in any accepted form."""
    import scipy.sparse

    def is_block(part: Any) -> bool:
        return isinstance(part, np.ndarray) or scipy.sparse.issparse(part) or np.ndim(part) == 2

    try:
        in_blocks = isinstance(matrix, list | tuple) and any(map(is_block, matrix))
        parts = [
            part if scipy.sparse.issparse(part) else np.asarray(part)
            for part in (matrix if in_blocks else [matrix])
        ]
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    for part in parts:
        if part.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold real numbers, not {part.dtype}")
        if part.ndim not in (1, 2) or part.shape[0] != part.shape[-1]:
            raise InputError(f"{name} must be square, but it has a part of shape {part.shape}")
    return parts


def _sizes(parts: list[Any]) -> list[int]:
    return [part.shape[0] * (1 if part.ndim == 2 else -1) for part in parts]


def _entries(matrix: Any, layout: Layout, name: str) -> tuple[Array, Array]:
    """The flat positions and the values of a symmetric matrix's nonzeros."""
    import scipy.sparse

    parts = [
        scipy.sparse.diags_array(1.0 * p) if p.ndim == 1 else scipy.sparse.coo_array(p)
        for p in _parts(matrix, name)
    ]
    whole = scipy.sparse.block_diag(parts, format="csr", dtype=float)
    if whole.shape[0] != layout.n:
        raise InputError(f"{name} has {whole.shape[0]} rows, but the problem has {layout.n}")
    if not np.isfinite(whole.data).all():
        raise InputError(f"{name} has a NaN or infinite entry")
    skew = abs(whole - whole.T).tocoo()
    if skew.nnz and skew.data.max() > 1e-10 * abs(whole.data).max():
        i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
        raise InputError(
            f"{name} is not symmetric: [{i}, {j}] is {whole[i, j]:g} "
            f"and [{j}, {i}] is {whole[j, i]:g}"
        )
    whole = (whole / 2 + whole.T / 2 if skew.nnz else whole).tocoo()
    whole.eliminate_zeros()
    if (outside := np.flatnonzero(layout.cone[whole.row] != layout.cone[whole.col])).size:
        i, j = whole.row[outside[0]], whole.col[outside[0]]
        raise InputError(f"{name}[{i}, {j}] lies outside the blocks {list(layout.blocks)}")
    return layout.position(whole.row, whole.col), whole.data


def flatten(matrix: Any, layout: Layout, name: str) -> Array:
    positions, values = _entries(matrix, layout, name)
    flat = np.zeros(layout.length)
    flat[positions] = values
    return flat
