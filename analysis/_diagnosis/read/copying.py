"""Copies of a CVXPY model in which some leaves are replaced. The model itself is never changed."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp


def substitute(model: cp.Problem, replacements: Mapping[int, cp.Expression]) -> cp.Problem:
    """Copy a model, with each leaf whose Python `id` is a key replaced by that expression."""
    copies = dict(replacements)

    def copy(node: Any) -> Any:
        if id(node) not in copies:
            copies[id(node)] = node.copy(list(map(copy, node.args))) if node.args else node
        return copies[id(node)]

    return cp.Problem(copy(model.objective), [copy(each) for each in model.constraints])


def variables_by_name(model: cp.Problem) -> dict[str, cp.Variable]:
    """Return a model's variables in their order. Those that share a name are numbered."""
    variables = model.variables()
    names = [variable.name() for variable in variables]
    return {
        name if names.count(name) == 1 else f"{name}#{k}": variable
        for k, (name, variable) in enumerate(zip(names, variables, strict=True))
    }
