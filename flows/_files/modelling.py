"""Problems from CVXPY.

CVXPY gives the form: minimise cᵀx with b − Ax in a product of cones. Its equalities are eliminated
and not split, since a split equality would leave no interior.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows._core.checks import check_type
from flows._core.errors import InputError
from flows._numbers.arrays import TINY, Array, Integers
from flows._numbers.libraries import scipy
from flows._sdp.data import Data, data_of_triangles
from flows._sdp.layout import Layout, check_size
from flows._sdp.models import check_model
from flows._sdp.problem import Problem, problem_of

if TYPE_CHECKING:
    import cvxpy

_MOST_ENTRIES = 40_000_000
"""Of the dense matrix in which equalities are eliminated: 320 MB."""
_RANK_TOLERANCE = 1e-11
"""A pivot of the balanced matrix that is so small beside the first counts as zero."""
_CANCELLED = 1e-12
_NEGLIGIBLE = 1e-13
"""A difference so small beside its terms, and a weight so small beside 1, are only rounding."""


def from_cvxpy(problem: cvxpy.Problem, *, name: str = "cvxpy") -> Problem:
    """A problem with semidefinite, second-order, linear and equality constraints.

    `objective` is then CVXPY's own, with its sign and its constant. The model's cones become X or
    Z, whichever needs fewer constraints.
    """
    try:
        import cvxpy
    except ImportError:
        raise InputError(
            "from_cvxpy needs CVXPY: install sdpflows with its [cvxpy] extra"
        ) from None
    check_type(problem, cvxpy.Problem, "a cvxpy.Problem")
    check_model(problem)
    data, offset = _conic_form(problem)
    dims = data["dims"]
    blocks = [-dims.nonneg] * bool(dims.nonneg) + [*dims.soc, *dims.psd]
    if not blocks:
        raise InputError(
            "the problem has no inequality or cone, so there is no interior to move in"
        )
    check_size(1, blocks)
    layout = Layout(blocks)
    if data["A"].shape[1] * (layout.length + dims.zero) > _MOST_ENTRIES:
        raise InputError(f"variables times entries may be at most {_MOST_ENTRIES:,} for from_cvxpy")
    if not all(np.isfinite(each).all() for each in (data["A"].data, data["b"], data["c"])):
        raise InputError("the problem has a NaN or infinite coefficient")
    # Rows of affine functions of x, with their constants in the last column.
    rows = np.c_[-data["A"].toarray(), data["b"]]
    upper = np.flatnonzero(layout.rows <= layout.columns)
    entries = _embedding(layout, dims)[upper] @ rows[dims.zero :]
    cost = np.append(data["c"], offset)
    functions = _eliminated(np.vstack([entries, cost]), rows[: dims.zero])
    made = _standard_form(layout, upper, functions[:-1], functions[-1], name)
    if isinstance(problem.objective, cvxpy.Maximize):
        made.sign, made.offset = -made.sign, -made.offset
    return problem_of(made)


def _conic_form(problem: cvxpy.Problem) -> tuple[dict[str, Any], float]:
    """CVXPY's A, b, c and cones, as it would hand them to SCS; and the objective's constant."""
    import cvxpy

    try:
        data, _, inverse = problem.get_problem_data(cvxpy.SCS, solver_opts={"use_quad_obj": False})
    except (cvxpy.error.DCPError, cvxpy.error.SolverError, ValueError) as error:
        raise InputError(
            f"CVXPY cannot put the problem in conic form: {type(error).__name__}: {error}"
        ) from None
    dims = data["dims"]
    for kind, cones in (("exponential", dims.exp), ("power", dims.p3d or getattr(dims, "pnd", ()))):
        if cones:
            raise InputError(f"the problem needs {kind} cones, which are not supported")
    return data, inverse[-1]["offset"]


def _embedding(layout: Layout, dims: Any) -> Array:
    """From the cones' vectors to flat matrices, of which only the upper triangles are filled."""
    places, first = list[tuple[int, int, int, float]](), dims.nonneg
    places += [(k, k, k, 1.0) for k in range(first)]
    entry = first
    for size in dims.soc:  # (t, v) is in the cone when [[t, vᵀ], [v, tI]] is semidefinite
        places += [(first + k, first + k, entry, 1.0) for k in range(size)]
        places += [(first, first + k, entry + k, 1.0) for k in range(1, size)]
        first, entry = first + size, entry + size
    for size in dims.psd:  # by columns, and with √2 on what is off the diagonal
        for i, j in zip(*np.triu_indices(size), strict=True):
            places.append((first + i, first + j, entry, 1.0 if i == j else 0.5**0.5))
            entry += 1
        first += size
    rows, columns, entries, factors = map(np.array, zip(*places, strict=True))
    return scipy.sparse.csr_array(
        (factors, (layout.position(rows, columns), entries)), (layout.length, entry)
    )


def _independent_columns(matrix: Array) -> tuple[Integers, Integers, Array]:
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
    """left − factor·other, with what only rounding keeps from zero made zero."""
    result = left - factor @ other
    return np.where(abs(result) > _CANCELLED * (abs(left) + abs(factor) @ abs(other)), result, 0)


def _eliminated(functions: Array, equalities: Array) -> Array:
    """The functions, in as few variables as the equalities leave. The last is the objective."""
    if len(equalities):
        kept, implied, weights = _independent_columns(equalities[:, :-1].T)
        if _minus(equalities[implied, -1], weights.T, equalities[kept, -1]).any():
            raise InputError("the problem is infeasible: its equalities contradict each other")
        basic, free, T = _independent_columns(equalities[kept, :-1])
        constant = np.linalg.solve(equalities[np.ix_(kept, basic)], equalities[kept, -1])
        functions = _minus(
            functions[:, np.append(free, -1)], functions[:, basic], np.c_[T, constant]
        )
    seen, unseen, T = _independent_columns(functions[:-1, :-1])
    if _minus(functions[-1, unseen], functions[-1, seen], T).any():
        raise InputError(
            "the problem is unbounded or infeasible: no cone limits part of its objective"
        )
    if not len(seen):
        raise InputError("the equalities fix every variable, so there is nothing to optimise")
    return functions[:, np.append(np.sort(seen), -1)]


def _standard_form(layout: Layout, upper: Integers, entries: Array, cost: Array, name: str) -> Data:
    """Minimise `cost` over the matrices with these entries that are semidefinite."""
    G = entries[:, :-1]  # the entries are Gx + h
    h = entries[:, -1]
    count = G.shape[1]
    if 0 < len(G) - count < count:  # as X: some entries are variables, and fix the others
        basic, others, T = _independent_columns(G.T)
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
