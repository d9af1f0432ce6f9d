"""How uncertain the numbers are that CVXPY computes from a model's constants.

CVXPY folds constants in float64. So x + 1000.2 ≤ 1000.3 becomes x ≤ 0.09999999999990905, whose
error is that of 1000.3, and not that of 0.1. To measure such errors the model is compiled again,
with each rounded constant nudged. A compiled number moves by as many nudges as it has roundings.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from analysis._diagnosis.read.copying import substitute
from flows import InputError
from flows._files.conic_form import ConicForm, conic_form
from flows._numbers.arrays import EPS, Array

_NUDGE = 2.0**-36
"""Relative. It is far above rounding, yet too small to make a singular matrix look indefinite."""
_EXACT_BITS = 32
"""A constant with no more significant bits, such as an integer or ¼, was not rounded when typed."""
_SAFETY = 64
"""Two nudges may nearly cancel by chance, and a sum has roundings of its own."""
_TRIALS = (1.0, 2.0)


def _nudge_values(values: Array, trial: float) -> Array:
    """Move each rounded number by a share that depends on its size alone, so equal ones stay so."""
    if np.iscomplexobj(values):
        return _nudge_values(values.real, trial) + 1j * _nudge_values(values.imag, trial)
    mantissas, exponents = np.frexp(abs(values))
    is_rounded = np.ldexp(mantissas, _EXACT_BITS) % 1 != 0
    is_rounded &= values != np.round(values)
    shares = np.sin(trial * (np.ldexp(mantissas, 53) % 1_000_003 + exponents))
    return values * (1 + _NUDGE * shares * is_rounded)


def _nudge(model: cp.Problem, trial: float) -> cp.Problem | None:
    """Copy a model with its rounded constants nudged. Return None if it has none."""
    replacements = {}
    for leaf in model.constants():
        value = leaf.value
        if sparse.issparse(value):
            value = sparse.csc_array(value, copy=True)
            given, value.data = value.data, _nudge_values(value.data * 1.0, trial)
            has_moved = (given != value.data).any()
        else:
            value = _nudge_values(np.asarray(value) * 1.0, trial)
            has_moved = (value != leaf.value).any()
        if has_moved:
            replacements[id(leaf)] = cp.Constant(value)
    return substitute(model, replacements) if replacements else None


def measure_errors(model: cp.Problem, form: ConicForm) -> list[sparse.csr_array] | None:
    """Bound the error of each number of a model's conic form: of its cost, and of its constraints.

    Return None if the model has no rounded constant, or cannot be compiled once they are nudged.
    """

    def matrices(of: ConicForm) -> list[sparse.csr_array]:
        return [sparse.csr_array(of.cost[None]), *(rows.matrix for rows in of.rows)]

    given = matrices(form)
    errors = [0 * each for each in given]
    for trial in _TRIALS:
        try:
            if (nudged := _nudge(model, trial)) is None:
                return None
            moved = matrices(conic_form(nudged))
        except (InputError, ValueError, RecursionError):
            return None  # a matrix that had to be symmetric or semidefinite is no longer so
        if [each.shape for each in moved] != [each.shape for each in given]:
            return None
        for k, (before, after) in enumerate(zip(given, moved, strict=True)):
            errors[k] = errors[k].maximum(abs(after - before) * (_SAFETY * EPS / _NUDGE))
    return errors
