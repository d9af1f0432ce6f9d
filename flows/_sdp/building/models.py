"""What a CVXPY model must be, before anything is made of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows._core.errors import InputError
from flows._numbers.libraries import scipy

if TYPE_CHECKING:
    import cvxpy
    from cvxpy.utilities.canonical import Canonical


def parts_of(problem: cvxpy.Problem) -> dict[str, Canonical]:
    """Return a model's objective and its constraints, by the names that messages give them."""
    constraints = {f"constraints[{k}]": each for k, each in enumerate(problem.constraints)}
    return {"the objective": problem.objective} | constraints


def value_of(leaf: cvxpy.Expression) -> Any:
    """Return a constant's or a parameter's value, which is sparse if it was declared so."""
    return leaf.value_sparse if leaf.attributes.get("sparsity") else leaf.value


def constant_entries(part: Canonical) -> list[np.ndarray]:
    """Return the values of the constants and parameters; of a sparse one, only its nonzeros."""
    values = [value_of(leaf) for leaf in (*part.constants(), *part.parameters())]
    return [np.asarray(each.data if scipy.sparse.issparse(each) else each) for each in values]


def check_model(problem: cvxpy.Problem) -> None:
    if problem.is_mixed_integer():
        raise InputError("integer and boolean variables are not supported; relax them first")
    if not problem.variables():
        raise InputError("the problem has no variables")
    for parameter in problem.parameters():
        if value_of(parameter) is None:
            raise InputError(f"the parameter {parameter.name()} has no value; set its .value first")
    for name, part in parts_of(problem).items():
        if not all(np.isfinite(each).all() for each in constant_entries(part)):
            raise InputError(
                f"{name} has a NaN or infinite number, in {part!s:.80}; where there is no bound, "
                "leave that entry out of the constraint"
            )
