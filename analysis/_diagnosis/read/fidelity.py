"""Refusing a model that CVXPY would turn into another one.

CVXPY replaces an exponent by a nearby fraction, drops the small pivots of a quadratic form, and
takes a complex constant with a small real part for an imaginary one. An exact diagnosis of what is
left would be about a model that the user did not write.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import QuadForm, decomp_quad
from cvxpy.constraints import PSD
from scipy import sparse
from scipy.sparse.linalg import lsqr

from flows import InputError
from flows._files.conic_form import ConicForm, Node, RowCone, Rows, parts_of
from flows._numbers.arrays import Array

_ROUNDING = 1e-13
"""A relative change as small as this is rounding, which the reading of numbers allows for."""

_OPAQUE = {
    "PartialProblem": "partial_optimize",
    "indicator": "indicator",
    "SuppFuncAtom": "suppfunc",
    "perspective": "perspective",
    "PerspectiveAtom": "perspective",  # its name from CVXPY 1.10 on
}
"""CVXPY's classes that hide a model of their own, each with the function that makes it."""


def check_transparent(model: cp.Problem) -> None:
    """Raise `InputError` for a part that holds a model of its own, where no point can be put."""
    seen: set[int] = set()
    for label, part in parts_of(model).items():
        for node in _nodes(part, seen):
            if name := _OPAQUE.get(type(node).__name__):
                raise InputError(
                    f"{label} uses {name}, whose own variables or constraints are hidden from a "
                    "diagnosis; write them into the model itself"
                )


def check_fidelity(model: cp.Problem) -> None:
    """Raise `InputError`, naming the part and the change, if CVXPY would change the model."""
    seen: set[int] = set()
    for label, part in parts_of(model).items():
        for node in _nodes(part, seen):
            if change := _exponent_change(node) or _pivot_change(node) or _complex_change(node):
                raise InputError(f"CVXPY changes {label} before any solver sees it: {change}")


def _nodes(node: Node, seen: set[int]) -> Iterator[Node]:
    """Yield each node of an expression once, however often the model uses it."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            waiting.extend(node.args)


def _exponent_change(node: Node) -> str | None:
    """Say how CVXPY would change an atom's exponent, if it would."""
    error = getattr(node, "approx_error", None)
    if getattr(node, "p_rational", None) is not None:  # CVXPY 1.6 reports 0 for every power
        error = abs(float(node.p_rational) - float(node.p.value))
    if error is None or not error > _ROUNDING or node.is_constant():
        return None
    return (
        f"it replaces an exponent by a fraction that is off by {error:.1e}. Write the fraction "
        "that you mean, and if its denominator is above 1,024, raise the atom's max_denom"
    )


def _pivot_change(node: Node) -> str | None:
    """Say how CVXPY would change a quadratic form, if it would."""
    if not isinstance(node, QuadForm) or not node.args[1].is_constant() or node.is_constant():
        return None
    P = _dense(node.args[1].value)
    if not P.any():
        return None
    scale, positive, negative = decomp_quad(P)
    kept = sum(sign * M @ M.conj().T for sign, M in ((1, positive), (-1, negative)) if M.size)
    if abs(scale * kept - (P + P.conj().T) / 2).max() <= _ROUNDING * len(P) * abs(P).max():
        return None
    return (
        "it drops the smallest eigenvalues of the matrix in quad_form. Rescale the variables, or "
        "write the form as sum_squares of a factor of that matrix"
    )


def dropped_part(node: Node) -> tuple[str, float] | None:
    """Return the part that CVXPY would drop from a complex constant, and its size, if it would."""
    if not isinstance(node, cp.Constant) or not np.iscomplexobj(node.value):
        return None
    value = _dense(node.value)
    if node.is_imag():
        part, size = "real", abs(value.real).max()
    elif not node.is_complex():
        part, size = "imaginary", abs(value.imag).max()
    else:
        return None
    return (part, size) if size > _ROUNDING * abs(value).max() else None


def _complex_change(node: Node) -> str | None:
    """Say how CVXPY would change a complex constant, if it would."""
    if not (dropped := dropped_part(node)):
        return None
    return (
        f"it drops the {dropped[0]} part of a complex constant, which is at most "
        f"{dropped[1]:.1e}. Rescale the data, so that their parts are well above 1e-5"
    )


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


# Finding the matrix inequalities of a model whose matrix is not symmetric.
#
# CVXPY constrains only a matrix's symmetric part, so a block that was left out, or a variable that
# was not declared symmetric, silently makes another model. The model's equalities may make a matrix
# symmetric, so each is tested at a random point that meets them.

_ASYMMETRIC = 1e-6
"""Mirrored entries differ if they are this share of their terms apart, which is far above rounding
and the error of the random point."""

_NEGLIGIBLE = 1e-12
"""An entry that should be 0 may hold this share of the largest entry's terms, as their rounding."""


def find_asymmetric(model: cp.Problem, form: ConicForm) -> list[int]:
    """Return the positions of the constraints whose matrix is not symmetric, or not Hermitian."""
    written = [
        (position, rows)
        for rows in form.rows
        if (position := rows.origin.position) is not None
        and rows.cone is RowCone.SEMIDEFINITE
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
    equalities = [rows.matrix for rows in form.rows if rows.cone is RowCone.ZERO]
    if not equalities:
        return point
    stacked = sparse.vstack(equalities, format="csr")
    sizes = abs(stacked).max(axis=1).toarray().reshape(-1, 1)
    stacked = stacked.multiply(1 / np.where(sizes > 0, sizes, 1)).tocsr()
    change, *_ = lsqr(stacked[:, :-1], stacked @ point, atol=1e-14, btol=1e-14)
    return point - np.append(change, 0)
