"""Finding the matrix inequalities of a model whose matrix is not symmetric.

CVXPY constrains only a matrix's symmetric part, so a block that was left out, or a variable that
was not declared symmetric, silently makes another model. The model's equalities may make a matrix
symmetric, so each is tested at a random point that meets them.
"""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD
from scipy import sparse
from scipy.sparse.linalg import lsqr

from flows._files.conic_form import Cone, ConicForm, Rows
from flows._numbers.arrays import Array

_ASYMMETRIC = 1e-6
"""Of the terms of two mirrored entries. It is far above rounding, and the error of that point."""

_NEGLIGIBLE = 1e-12
"""Of the largest entry's terms. An entry that should be 0 may be the rounding of those."""


def find_asymmetric(model: cp.Problem, form: ConicForm) -> list[int]:
    """Return the positions of the constraints whose matrix is not symmetric, or not Hermitian."""
    written = [
        (position, rows)
        for rows in form.rows
        if (position := rows.origin.position) is not None
        and rows.cone is Cone.SEMIDEFINITE
        and isinstance(model.constraints[position], PSD)
    ]
    anywhere = np.append(np.random.default_rng(0).uniform(1, 2, len(form.cost) - 1), 1)

    def is_asymmetric(rows: Rows, point: Array) -> bool:
        _, _, matrix, order = rows
        entries = (matrix @ point).reshape(order, order)
        terms = (abs(matrix) @ np.maximum(abs(point), 1)).reshape(order, order)
        allowed = _ASYMMETRIC * (terms + terms.T) + _NEGLIGIBLE * terms.max()
        return bool((abs(entries - entries.T) > allowed).any())

    suspects = [(k, rows) for k, rows in written if is_asymmetric(rows, anywhere)]
    point = _onto_equalities(anywhere, form) if suspects else anywhere
    return [k for k, rows in suspects if is_asymmetric(rows, point)]


def _onto_equalities(point: Array, form: ConicForm) -> Array:
    """Project a point, whose last entry is the constant 1, onto the model's equalities."""
    equalities = [rows.matrix for rows in form.rows if rows.cone is Cone.ZERO]
    if not equalities:
        return point
    stacked = sparse.vstack(equalities, format="csr")
    sizes = abs(stacked).max(axis=1).toarray().reshape(-1, 1)
    stacked = stacked.multiply(1 / np.where(sizes > 0, sizes, 1)).tocsr()
    change, *_ = lsqr(stacked[:, :-1], stacked @ point, atol=1e-14, btol=1e-14)
    return point - np.append(change, 0)
