"""Copies of a CVXPY model in which some leaves are replaced. The model itself is never changed."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD

from analysis._diagnosis.read.fidelity import dropped_part
from analysis._diagnosis.structure import Rescaling
from flows._sdp.building.models import value_of

_ORDINARY = 1e-3
"""A complex constant that is smaller altogether must be rescaled: its products are tiny too."""


def substitute(model: cp.Problem, replacements: Mapping[int, cp.Expression]) -> cp.Problem:
    """Copy a model, with each leaf whose Python `id` is a key replaced by that expression."""
    copies = dict(replacements)

    def copy(node: Any) -> Any:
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
