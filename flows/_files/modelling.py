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
from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy
from flows._sdp.building.affine import data_of_entries, without_equalities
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
