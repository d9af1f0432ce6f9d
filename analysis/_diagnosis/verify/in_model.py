"""Evaluating points in the user's own expressions, which are the definition of a model.

A conic form only claims to be the model. So each point that we report, and each that a solver
returns, is put into a copy of the user's variables, and CVXPY evaluates what the user wrote.
"""

import contextlib
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD

from analysis._diagnosis.read.copying import substitute, variables_by_name
from analysis._diagnosis.structure import Evaluation, Values, Violation, largest_entry
from flows._numbers.libraries import scipy

_PROBE = 1e-6
"""The size of an expression's terms is measured by moving the point by this share of its size."""
_STORAGE = ("sparsity", "diag")
"""A variable's attributes that only change how it is stored. Our points have their zeros."""


class Evaluator:
    def __init__(self, model: cp.Problem) -> None:
        originals = variables_by_name(model)
        self.variables = {
            name: cp.Variable(
                each.shape, **{k: v for k, v in each.attributes.items() if k not in _STORAGE}
            )
            for name, each in originals.items()
        }
        copy = substitute(model, {id(originals[k]): each for k, each in self.variables.items()})
        self.objective = copy.objective.args[0]
        self.constraints: list[tuple[int | str, cp.Constraint]] = [*enumerate(copy.constraints)]
        for name, variable in self.variables.items():
            self.constraints += [(f"the declaration of {name}", each) for each in variable.domain]

    def evaluate(self, values: Values, least_size: float = 0.0) -> Evaluation | None:
        """Return the objective and the violations at a point, or None if it has no value.

        Both are set beside the size of their terms, at a point whose entries are all as large as
        the largest of these, or as `least_size`.
        """
        size = max(least_size, largest_entry(values))
        moved = {name: each + _PROBE * size * _pattern(each.shape) for name, each in values.items()}
        # A point on the edge of an atom's domain may round to just outside it.
        with np.errstate(all="ignore"), contextlib.suppress(ValueError, np.linalg.LinAlgError):
            nearby = list(self._parts_at(moved))
            here = list(self._parts_at(values))
            of_objective, *sizes = map(_size_of_terms, here, nearby)
            violations = [
                _violation(part, constraint, of_terms)
                for (part, constraint), of_terms in zip(self.constraints, sizes, strict=True)
            ]
            objective = float(_dense(self.objective.value).real.item())
            if np.isfinite([objective, *(each.amount for each in violations)]).all():
                violated = [each for each in violations if each.amount]
                return Evaluation(objective, float(of_objective.max()), violated)
        return None

    def _parts_at(self, values: Values) -> Iterator[list[np.ndarray]]:
        """Move to a point, and yield the arguments of the objective and of each constraint."""
        for name, value in values.items():
            self.variables[name].save_value(value)
        yield [_dense(self.objective.value)]
        for _, constraint in self.constraints:
            yield [_dense(argument.value) for argument in constraint.args]


def _dense(value: object) -> np.ndarray:
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)  # type: ignore[attr-defined]


def _pattern(shape: tuple[int, ...]) -> np.ndarray:
    """Return a fixed array of irregular numbers, which is symmetric if it is square."""
    pattern = np.random.default_rng(0).uniform(0.5, 1.5, shape)
    return pattern * pattern.T if len(shape) == 2 and shape[0] == shape[1] else pattern


def _size_of_terms(here: list[np.ndarray], nearby: list[np.ndarray]) -> np.ndarray:
    """Estimate the size of the terms that make up each entry, even where they cancel."""
    sizes = [np.fmax(abs(a), abs(b - a) / _PROBE) for a, b in zip(here, nearby, strict=True)]
    if len({each.shape for each in sizes if each.size > 1}) > 1:
        return np.array(max(each.max() for each in sizes))
    return np.asarray(sum(sizes))


def _violation(part: int | str, constraint: cp.Constraint, size: np.ndarray) -> Violation:
    """Measure the entry by which a constraint misses most, beside the size of its terms."""
    if isinstance(constraint, PSD):  # CVXPY's own residual leaves a complex matrix unconjugated
        matrix = _dense(constraint.args[0].value)
        amount = np.array(max(-np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2, 0))
    else:
        amount = abs(_dense(constraint.residual))
    if amount.shape != size.shape:
        size = size.max()
    relative = np.where(amount > 0, amount / size, 0)
    return Violation(part, float(amount.flat[relative.argmax()]), float(relative.max()))
