"""Solving a problem numerically with the package's own map, within the budget."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.budget import Budget, OverBudget
from flows import MapRun, hkm
from flows._map.iterate import MapPlan, plan_map
from flows._numbers.arrays import Array, Flat
from flows._numbers.multiprecision.precise import precise
from flows._problems.method import Method
from flows._rules.settling import Settling
from flows._sdp.data import Data
from flows._sdp.points import as_written, triple
from flows._sdp.problem import problem_of
from flows._sdp.steps.newton import on_a_budget

_STEPS_PER_DIGIT, _FIRST_STEPS = 1.5, 15
"""The expected number of steps grows by the first for each digit of the tolerance."""
_PATIENCE = 3
"""A solve is given up after this many times the expected number of steps."""
_AS_GOOD = 2
"""An iterate whose error is within this factor of the least one is as good."""
_FEWEST_LONG_STEPS = 3
"""A step cannot be interrupted, and its cost with many digits is known only to this factor."""


class Accuracy(NamedTuple):
    tolerance: float
    digits: int | None

    @property
    def in_words(self) -> str:
        return f"with {self.digits} digits" if self.digits else "in float64"


FLOAT64 = Accuracy(1e-10, None)


class Solution(NamedTuple):
    """The best iterate of a run. Its numbers are floats, or mpmath's numbers."""

    run: MapRun
    iteration: int
    X: Flat
    u: Array
    Z: Flat
    objectives: tuple[fmpq, fmpq]
    """The primal objective C • X and the dual objective bᵀu."""
    error: float
    """The tightest tolerance that the gap and the residuals meet."""


def run_plan(
    plan: MapPlan, digits: int | None, budget: Budget, purpose: str, steps: float = 1
) -> MapRun:
    """Run a map with exactly these digits, if the budget affords at least so many steps.

    Otherwise raise `OverBudget`, with a `purpose` that completes "too small to …".
    """
    per_step = plan.step_work(digits)
    try:
        budget.require(per_step * max(steps, _FEWEST_LONG_STEPS if digits else 1))
        with on_a_budget(budget.spend):
            return plan.run(digits, lambda _: budget.spend(per_step), escalates=False)
    except OverBudget:
        raise OverBudget(purpose) from None


def solve(data: Data, accuracy: Accuracy, budget: Budget, *, is_patient: bool = False) -> Solution:
    """Follow the settling rule towards a tolerance, and return its best iterate.

    A patient solve goes on through the long plateaus of a problem that is not well posed.
    """
    tolerance, digits = accuracy
    steps = _FIRST_STEPS - _STEPS_PER_DIGIT * np.log10(tolerance)
    limit = None if is_patient else int(_PATIENCE * steps)
    method = Method(hkm, Settling(), gap_tol=tolerance, max_iterations=limit)
    plan = plan_map(method, problem_of(data))
    run = run_plan(plan, digits, budget, f"solve to {tolerance:.0e} {accuracy.in_words}", steps)

    # In float64 a run may go on for a while after rounding has begun to spoil it.
    errors = errors_along(run)
    best = len(errors) - 1 if digits else int(np.argmax(errors <= _AS_GOOD * errors.min()))
    X, u, Z = triple(run.points[best])
    if digits and (in_full := as_written(run.points[-1])):
        number = precise(digits).number
        X, u, Z = (
            np.array([number(each.numerator) / each.denominator for each in part], object)
            for part in in_full
        )

    def datum(matrix: int, position: int, value: float) -> fmpq:
        return to_rational(Fraction(data.decimals.get((matrix, position), value)))

    nonzero = np.flatnonzero(data.C).tolist()
    primal = sum((datum(0, k, data.C[k]) * to_rational(X[k]) for k in nonzero), fmpq())
    dual = sum((datum(k + 1, -1, b) * to_rational(u[k]) for k, b in enumerate(data.b)), fmpq())
    error = max(errors[best], float(abs(primal - dual) / (1 + abs(primal))))
    return Solution(run, best, X, u, Z, (primal, dual), error)


def errors_along(run: MapRun) -> Array:
    """Return for each iterate the tightest tolerance that its gap and its residuals meet."""
    history = run.history
    gap = history["gap"]
    if run.digits is None:  # with more digits, the record's rounding would hide the difference
        gap = np.maximum(gap, abs(history["objective"] - history["dual_objective"]))
    relative_gap = gap / (1 + abs(history["objective"]))
    return np.max([relative_gap, history["primal_residual"], history["dual_residual"]], axis=0)


def work_of_a_step(data: Data) -> float:
    """Estimate the work of one step in float64."""
    return plan_map(Method(hkm, Settling()), problem_of(data)).step_work(None)
