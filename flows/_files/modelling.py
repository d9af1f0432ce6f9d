"""Problems from CVXPY.

CVXPY gives the form: minimise cᵀx with b − Ax in a product of cones. Its equalities are eliminated
and not split, since a split equality would leave no interior.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows._core.checks import check_type
from flows._core.errors import InputError
from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy
from flows._sdp.affine import data_of_entries, without_equalities
from flows._sdp.layout import Layout, check_size
from flows._sdp.models import check_model
from flows._sdp.problem import Problem, problem_of

if TYPE_CHECKING:
    import cvxpy

_MOST_ENTRIES = 40_000_000
"""Of the dense matrix in which equalities are eliminated: 320 MB."""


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
    functions = without_equalities(np.vstack([entries, cost]), rows[: dims.zero])
    made = data_of_entries(layout, upper, functions[:-1], functions[-1], name)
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
