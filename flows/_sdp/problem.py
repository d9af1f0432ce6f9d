"""The problem (1)–(2), and its points."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import as_array, as_list, check_type
from flows._core.errors import InputError
from flows._numbers.arrays import Array, Integers
from flows._numbers.libraries import scipy
from flows._sdp.data import Data
from flows._sdp.layout import Layout, Matrix, blocks_of, check_size, entries_of, flatten, sizes_of
from flows._sdp.points import Point, triple

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Problem:
    """Minimise C • X subject to Aᵢ • X = bᵢ and X ⪰ 0.

    Args:
        C: a symmetric array, a SciPy sparse matrix, or a list of its diagonal blocks, where a
            NumPy vector is a diagonal (LP) block.
        A: m matrices, in the same forms.
        b: m numbers.
        blocks: the block sizes of whole matrices, negative for a diagonal block, as in SDPA.
        name: for tables and titles.

    Examples:
        >>> import flows
        >>> problem = flows.Problem([[1, 0], [0, 1]], [[[0, 1], [1, 0]]], [2])
        >>> round(flows.integrate("nt", problem=problem).objective, 5)
        2.0
    """

    def __init__(
        self,
        C: Matrix,
        A: Sequence[Matrix],
        b: ArrayLike,
        *,
        blocks: Sequence[int] | None = None,
        name: str = "problem",
    ) -> None:
        try:
            b = _vector(b, "b")
            A = list(A)
        except (TypeError, ValueError):
            raise InputError(
                "A must be a sequence of matrices, and b a vector of numbers"
            ) from None
        if b.shape != (len(A),) or not A:
            raise InputError(f"A has {len(A)} matrices and b has shape {b.shape}; both need m >= 1")
        if not np.isfinite(b).all():
            raise InputError("b has a NaN or infinite entry")
        sizes = sizes_of(blocks_of(C, "C")) if blocks is None else as_list(blocks, "blocks")
        if not sizes or not all(isinstance(size, int | np.integer) and size for size in sizes):
            raise InputError(f"block sizes must be whole numbers other than 0, not {sizes}")
        check_size(len(b), sizes)
        layout = Layout([int(size) for size in sizes])
        found = [
            entries_of(each, layout, f"A[{i - 1}]" if i else "C") for i, each in enumerate([C, *A])
        ]
        which = np.repeat(np.arange(len(found)), [len(values) for _, values in found])
        positions, values = map(np.concatenate, zip(*found, strict=True))
        self._data = Data(layout, which, positions, values, b, str(name))

    @property
    def name(self) -> str:
        return self._data.name

    @name.setter
    def name(self, name: str) -> None:
        self._data.name = name

    @property
    def b(self) -> Array:
        return self._data.b

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def n(self) -> int:
        return self._data.layout.n

    @property
    def blocks(self) -> tuple[int, ...]:
        return self._data.layout.blocks

    @property
    def C(self) -> csr_array:
        """C as an n × n SciPy sparse array."""
        nonzero = np.flatnonzero(self._data.C)
        return self._sparse(nonzero, self._data.C[nonzero])

    @property
    def A(self) -> list[csr_array]:
        """The Aᵢ as n × n SciPy sparse arrays."""
        spans = map(slice, self._data.A.indptr[:-1], self._data.A.indptr[1:])
        return [self._sparse(self._data.A.indices[span], self._data.A.data[span]) for span in spans]

    def _sparse(self, positions: Integers, values: Array) -> csr_array:
        where = self._data.layout.rows[positions], self._data.layout.columns[positions]
        return scipy.sparse.csr_array((values, where), (self.n, self.n))

    def point(self, X: Matrix, u: ArrayLike) -> Point:
        """Make a point of this problem from X, in any form that C may have, and u.

        Returns:
            The `Point`, whose Z is C − Σ uᵢAᵢ.

        Examples:
            >>> import flows
            >>> flows.example.problem().point([[2, 1], [1, 3]], [0.5]).gap
            4.0
        """
        try:
            u = _vector(u, "u")
        except (TypeError, ValueError):
            raise InputError(f"u must be {self.m} numbers") from None
        if u.shape != (self.m,) or not np.isfinite(u).all():
            raise InputError(
                f"u must be {self.m} finite numbers, but it is {np.array2string(u, threshold=8)}"
            )
        data = self._data
        return Point(data.layout, flatten(X, data.layout, "X"), u, data.C - data.A.T @ u)

    def objective(self, point: Point) -> float:
        """Evaluate the objective at a point.

        Returns:
            C • X. For a problem that was read from a file it is F₀ • X = −C • X, and for one from
            CVXPY the model's own objective.

        Examples:
            >>> import flows
            >>> problem = flows.example.problem()
            >>> problem.objective(problem.point([[2, 1], [1, 3]], [0]))
            5.0
        """
        X, _, _ = triple(check_type(point, Point, "a Point"))
        return self._data.sign * float(self._data.C @ X) + self._data.offset

    def __eq__(self, other: object) -> bool:
        """Compare C, the Aᵢ, b and the blocks, whatever the name and the sign of `objective`."""
        return (
            isinstance(other, Problem)
            and self.blocks == other.blocks
            and np.array_equal(self.b, other.b)
            and np.array_equal(self._data.C, other._data.C)
            and (self._data.A != other._data.A).nnz == 0
        )

    def __repr__(self) -> str:
        return f"<Problem {self.name}: m={self.m}, n={self.n}, {len(self.blocks)} block(s)>"


def _vector(values: ArrayLike, name: str) -> Array:
    """Return a copy, also of a column or a row."""
    array = as_array(values, name)
    return array.flatten() if array.size == max(array.shape, default=1) else array


def data_of(problem: Problem) -> Data:
    return check_type(problem, Problem, "a Problem, as from read_sdpa")._data


def from_file_objective(problem: Problem, value: float) -> float:
    """Convert F₀ • X = −C • X, which a solver prints, to `problem.objective`."""
    return -problem._data.sign * value + problem._data.offset


def problem_of(data: Data) -> Problem:
    problem = Problem.__new__(Problem)
    problem._data = data
    return problem


def nt_jam() -> Problem:
    """Build a 3×3 problem on which the long-step NT map jams, as docs/proofs.md proves.

    Minimise tr X subject to 4X₁₂ + X₂₂ = 1 and X₁₁ = X₃₃. The optimum is ½. Runs start by default
    from X = Z = I, which is on the central path.

    Returns:
        The `Problem`.

    Examples:
        >>> import flows
        >>> flows.iterate("nt", problem=flows.example.nt_jam()).outcome
        'jammed'
    """
    A = [[0, 2, 0], [2, 1, 0], [0, 0, 0]], np.diag([1, 0, -1])
    problem = Problem(np.eye(3), A, [1, 0], blocks=[2, -1], name="nt-jam")
    data_of(problem).centre = problem.point(np.eye(3), [0, 0])
    return problem


def lp_jam() -> Problem:
    """Build a linear program on which the long-step map can jam, as docs/linear.md proves.

    The optimum is 7.5. `read_point("lp-jam", problem)` is a start that follows the jam for 100
    steps, if the map is run with 200 digits or more.

    Returns:
        The `Problem`.

    Examples:
        >>> import flows
        >>> round(flows.integrate("nt", problem=flows.example.lp_jam()).objective, 4)
        7.5
    """
    A = [[1, -1, -2, 2, 1, 0], [0, 1, 1, -1, 1, -1], [0, -2, 1, 0, 0, -2]]
    C = np.diag([0, 1, 3, 1, 3, 4])
    return Problem(C, [np.diag(row) for row in A], [0, -1, -5], blocks=[-6], name="lp-jam")


def hot_start(c: ArrayLike = (3, 3, 3, 1)) -> Problem:
    """Build the linear program on which SDPB stalls from a hot start, as docs/hot-starts.md says.

    Minimise c·x subject to 2x₁ − x₃ = 3, 2x₂ + x₃ + x₄ = 10 and x ≥ 0. The optimum is 14.5.
    `read_point("hot-start", problem)` is SDPB's solution of its neighbour, with c = (3, 2, 1, 1).

    Returns:
        The `Problem`.

    Examples:
        >>> import flows
        >>> round(flows.iterate("hkm", problem=flows.example.hot_start(), rule="csdp").objective, 5)
        14.5
    """
    costs = _vector(c, "c")
    if costs.shape != (4,):
        raise InputError(f"c must be four numbers, not {c!r}")
    A = [[2, 0, -1, 0], [0, 2, 1, 1]]
    rows = [np.diag(row) for row in A]
    return Problem(np.diag(costs), rows, [3, 10], blocks=[-4], name="hot-start")


def example_problem() -> Problem:
    """Build the paper's example by its matrices, (20)–(21), for whatever takes a general problem.

    Returns:
        The `Problem`, in which (x, y, u) is the point with X = [[x, 1], [1, y]].

    Examples:
        >>> import flows
        >>> round(flows.integrate("nt", problem=flows.example.problem()).objective, 5)
        2.0
    """
    return Problem(np.eye(2), [[[0, 1], [1, 0]]], [2], name="example")


@functools.cache
def example_data() -> Data:
    """Return the example's data for our own use.

    Users get a `Problem` each, which they may rename.
    """
    return data_of(example_problem())
