"""Problems from CVXPY.

CVXPY gives the form: minimise cᵀx with Ax + b in a product of cones. Its equalities are eliminated
and not split, since a split equality would leave no interior.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from flows._core.checks import check_type
from flows._core.errors import InputError
from flows._numbers.arrays import TINY, Array, Integers
from flows._numbers.libraries import scipy
from flows._sdp.data import Data, data_of_triangles
from flows._sdp.layout import Layout, check_size
from flows._sdp.problem import Problem, problem_of

if TYPE_CHECKING:
    import cvxpy

_MOST_ENTRIES = 40_000_000
"""Equalities are eliminated in a dense matrix of at most so many entries, which is 320 MB."""


def from_cvxpy(problem: cvxpy.Problem, *, name: str = "cvxpy") -> Problem:
    """Convert a CVXPY model with semidefinite, second-order, linear and equality constraints.

    `objective` is then CVXPY's own, with its sign and its constant. The model's cones become X or
    Z, whichever needs fewer constraints.

    Returns:
        A `Problem`, whose data are rounded to float64.

    Examples:
        >>> import flows
        >>> import cvxpy as cp
        >>> X = cp.Variable((2, 2), PSD=True)
        >>> problem = flows.from_cvxpy(cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 1]))
        >>> round(flows.integrate("nt", problem=problem).objective, 5)
        2.0
    """
    try:
        import cvxpy
    except ImportError:
        raise InputError(
            "from_cvxpy needs CVXPY: install sdpflows with its [cvxpy] extra"
        ) from None
    check_type(problem, cvxpy.Problem, "a cvxpy.Problem")
    from flows._files.conic_form import RowCone, conic_form  # it imports CVXPY

    form = conic_form(problem)
    rows = {cone: [each for each in form.rows if each.cone is cone] for cone in RowCone}
    inequalities = sum(each.matrix.shape[0] for each in rows[RowCone.NONNEGATIVE])
    arrows = [
        each.matrix[k] for each in rows[RowCone.SECOND_ORDER] for k in each.second_order_cones()
    ]
    blocks = [-inequalities] * bool(inequalities) + [each.shape[0] for each in arrows]
    blocks += [each.order for each in rows[RowCone.SEMIDEFINITE]]
    if not blocks:
        raise InputError(
            "the problem has no inequality or cone, so there is no interior to move in"
        )
    check_size(1, blocks)
    layout = Layout(blocks)

    # Each row is an affine function of x, with its constant in the last column.
    nothing = scipy.sparse.csr_array((0, len(form.cost)))
    equalities = scipy.sparse.vstack([nothing, *(each.matrix for each in rows[RowCone.ZERO])])
    if (len(form.cost) - 1) * (layout.length + equalities.shape[0]) > _MOST_ENTRIES:
        raise InputError(f"variables times entries may be at most {_MOST_ENTRIES:,} for from_cvxpy")
    in_cones = [each.matrix for each in rows[RowCone.NONNEGATIVE]] + arrows
    in_cones += [each.matrix for each in rows[RowCone.SEMIDEFINITE]]
    upper = np.flatnonzero(layout.rows <= layout.columns)
    embedding = _embedding(layout, inequalities, len(arrows))[upper]
    entries = (embedding @ scipy.sparse.vstack(in_cones)).toarray()
    functions = without_equalities(np.vstack([entries, form.cost]), equalities.toarray())
    made = data_of_entries(layout, upper, functions[:-1], functions[-1], name)
    if isinstance(problem.objective, cvxpy.Maximize):
        made.sign, made.offset = -made.sign, -made.offset
    return problem_of(made)


def _embedding(layout: Layout, inequalities: int, arrows: int) -> Array:
    """Return the linear map from the cones' rows to the upper triangles of flat matrices."""
    sizes = [size for size in layout.blocks if size > 0]
    places = [(k, k, k, 1.0) for k in range(inequalities)]
    first = entry = inequalities
    for size in sizes[:arrows]:  # (t, v) is in the cone when [[t, vᵀ], [v, tI]] is semidefinite
        places += [(first + k, first + k, entry, 1.0) for k in range(size)]
        places += [(first, first + k, entry + k, 1.0) for k in range(1, size)]
        first, entry = first + size, entry + size
    for size in sizes[arrows:]:  # as in CVXPY, it is the symmetric part that is constrained
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            places.append((first + i, first + j, entry + i + size * j, 0.5))
            places.append((first + i, first + j, entry + j + size * i, 0.5))
        first, entry = first + size, entry + size * size
    rows, columns, entries, factors = map(np.array, zip(*places, strict=True))
    return scipy.sparse.csr_array(
        (factors, (layout.position(rows, columns), entries)), (layout.length, entry)
    )


# The standard form, in float64, of a problem whose matrix has affine functions for its entries.
#
# A function is a row of coefficients, with its constant in the last column.

_RANK_TOLERANCE = 1e-11
"""A pivot of the balanced matrix that is so small beside the first counts as zero."""
_CANCELLED = 1e-12
_NEGLIGIBLE = 1e-13
"""A difference so small beside its terms, and a weight so small beside 1, are only rounding."""


def independent_columns(matrix: Array) -> tuple[Integers, Integers, Array]:
    """Independent columns, the others, and T with matrix[:, others] = matrix[:, independent] T."""
    if not matrix.size:
        return np.zeros(0, int), np.arange(matrix.shape[1]), np.zeros((0, matrix.shape[1]))
    rows = 1 / np.maximum(abs(matrix).max(axis=1, keepdims=True), TINY)
    columns = 1 / np.maximum(abs(rows * matrix).max(axis=0), TINY)
    R, order = scipy.linalg.qr(rows * matrix * columns, mode="r", pivoting=True)
    rank = int((abs(R.diagonal()) > _RANK_TOLERANCE * abs(R[0, 0])).sum())
    T = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]) if rank else R[:0]
    T[abs(T) < _NEGLIGIBLE] = 0
    return order[:rank], order[rank:], columns[order[:rank], None] * T / columns[order[rank:]]


def _minus(left: Array, factor: Array, other: Array) -> Array:
    """Return left − factor·other, with what only rounding keeps from zero made zero."""
    result = left - factor @ other
    return np.where(abs(result) > _CANCELLED * (abs(left) + abs(factor) @ abs(other)), result, 0)


def without_equalities(functions: Array, equalities: Array) -> Array:
    """Return the functions, in as few variables as the equalities leave.

    The last is the objective.
    """
    if len(equalities):
        kept, implied, weights = independent_columns(equalities[:, :-1].T)
        if _minus(equalities[implied, -1], weights.T, equalities[kept, -1]).any():
            raise InputError("the problem is infeasible: its equalities contradict each other")
        basic, free, T = independent_columns(equalities[kept, :-1])
        constant = np.linalg.solve(equalities[np.ix_(kept, basic)], equalities[kept, -1])
        functions = _minus(
            functions[:, np.append(free, -1)], functions[:, basic], np.c_[T, constant]
        )
    seen, unseen, T = independent_columns(functions[:-1, :-1])
    if _minus(functions[-1, unseen], functions[-1, seen], T).any():
        raise InputError(
            "the problem is unbounded or infeasible: no cone limits part of its objective"
        )
    if not len(seen):
        raise InputError("the equalities fix every variable, so there is nothing to optimise")
    return functions[:, np.append(np.sort(seen), -1)]


def data_of_entries(
    layout: Layout, upper: Integers, entries: Array, cost: Array, name: str
) -> Data:
    """Minimise `cost` over the matrices with these entries that are semidefinite."""
    G = entries[:, :-1]  # the entries are Gx + h
    h = entries[:, -1]
    count = G.shape[1]
    if 0 < len(G) - count < count:  # as X: some entries are variables, and fix the others
        basic, others, T = independent_columns(G.T)
        matrices = np.zeros((1 + len(others), len(G)))
        matrices[0, basic] = np.linalg.solve(G[basic].T, cost[:-1])
        matrices[1:, basic] = -T.T
        matrices[1 + np.arange(len(others)), others] = 1
        b = _minus(h[others], T.T, h[basic])
        sign = 1.0
        offset = cost[-1] - matrices[0] @ h
        # An entry off the diagonal counts twice in A • X.
        matrices *= np.where(layout.rows[upper] == layout.columns[upper], 1, 0.5)
    else:  # as Z, with the variables as u
        matrices = np.vstack([h, -G.T])
        b = -cost[:-1]
        sign = -1.0
        offset = cost[-1]
    check_size(len(b), layout.blocks)
    which, entry = np.nonzero(matrices)
    rows, columns = layout.rows[upper[entry]], layout.columns[upper[entry]]
    data = data_of_triangles(layout, (which, rows, columns, matrices[which, entry]), b, name, sign)
    data.offset = float(offset)
    return data
