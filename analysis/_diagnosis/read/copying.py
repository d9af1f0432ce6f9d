"""Copies of a CVXPY model in which some leaves are replaced. The model itself is never changed."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD
from scipy import sparse

from analysis._diagnosis.read.fidelity import dropped_part
from analysis._diagnosis.structure import Rescaling
from flows import InputError
from flows._files.conic_form import ConicForm, Node, conic_form, value_of
from flows._numbers.arrays import EPS, Array

_ORDINARY = 1e-3
"""A complex constant that is smaller altogether must be rescaled: its products are tiny too."""


def substitute(model: cp.Problem, replacements: Mapping[int, cp.Expression]) -> cp.Problem:
    """Copy a model, with each leaf whose Python `id` is a key replaced by that expression."""
    copies = dict(replacements)

    def copy(node: Node) -> Node:
        if id(node) not in copies:
            copies[id(node)] = node.copy(list(map(copy, node.args))) if node.args else node
        return copies[id(node)]

    return cp.Problem(copy(model.objective), [copy(each) for each in model.constraints])


def with_plain_constants(model: cp.Problem) -> cp.Problem:
    """Return a model with its parameters' values as constants, so that both are read alike.

    CVXPY drops a part below 1e-5 from a complex constant. If the other part is of an ordinary size,
    the two are therefore given separately.
    """
    replacements = {}
    for leaf in (*model.constants(), *model.parameters()):
        constant = leaf if isinstance(leaf, cp.Constant) else cp.Constant(value_of(leaf))
        value = constant.value
        if dropped_part(constant) and abs(value).max() > _ORDINARY:
            constant = cp.Constant(value.real) + 1j * cp.Constant(value.imag)
        if constant is not leaf:
            replacements[id(leaf)] = constant
    return substitute(model, replacements) if replacements else model


def variables_by_name(model: cp.Problem) -> dict[str, cp.Variable]:
    """Return a model's variables in their order. Those that share a name are numbered."""
    variables = model.variables()
    names = [variable.name() for variable in variables]
    return {
        name if names.count(name) == 1 else f"{name}#{k}": variable
        for k, (name, variable) in enumerate(zip(names, variables, strict=True))
    }


def rescale(model: cp.Problem, rescaling: Rescaling) -> cp.Problem:
    """Copy a model in other units. Its objective is then divided by `rescaling.everything`."""
    variables = variables_by_name(model)
    everything = rescaling.everything
    units = dict.fromkeys(variables, np.array(everything)) | dict(rescaling.variables)
    replacements = {}
    for name, variable in variables.items():
        unit = units[name]
        of_entries = np.outer(unit, unit) if unit.ndim else unit
        attributes = dict(variable.attributes)
        if bounds := attributes.get("bounds"):
            attributes["bounds"] = [None if each is None else each / of_entries for each in bounds]
        replacements[id(variable)] = cp.multiply(
            of_entries, cp.Variable(variable.shape, **attributes)
        )
    copy = substitute(model, replacements)

    constraints = []
    for k, (given, constraint) in enumerate(zip(model.constraints, copy.constraints, strict=True)):
        factor = np.array(1 / (everything * rescaling.constraints.get(k, 1)))
        for name, unit in rescaling.variables.items():
            is_in_it = variables[name].id in (each.id for each in given.variables())
            if isinstance(given, PSD) and is_in_it and given.args[0].shape == 2 * unit.shape != ():
                factor = factor / np.outer(unit, unit)
        constraints.append(constraint.copy([cp.multiply(factor, each) for each in constraint.args]))
    return cp.Problem(copy.objective / everything, constraints)


# How uncertain the numbers are that CVXPY computes from a model's constants.
#
# CVXPY folds constants in float64. So x + 1000.2 ≤ 1000.3 becomes x ≤ 0.09999999999990905, whose
# error is that of 1000.3, and not that of 0.1. To measure such errors the model is compiled again,
# with each rounded constant nudged. A compiled number moves by as many nudges as it has roundings.

_NUDGE = 2.0**-36
"""A relative change far above rounding, yet too small to make a singular matrix look indefinite."""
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
