"""The singular values of a run's Jacobian with respect to its start."""

import math

import numpy as np

from flows._core.errors import users_errors
from flows._core.results import AnyRun, FlowRun, MapRun
from flows._directions.direction import Direction, kind_of
from flows._map.loop import MAX_DIGITS
from flows._numbers.arrays import Array
from flows._numbers.multiprecision.precise import Precise, precise
from flows._sdp.problem import Problem
from flows._variation.of_example import flow_stretches, growth_inside, map_stretches
from flows._variation.of_problem import problem_stretches

_LEAST_DIGITS = 80
_DIGITS_STEP = 20
"""Digits come in multiples of this, so that few precisions are ever made."""


@users_errors()
def growth_along(direction: Direction, problem: Problem | None, run: AnyRun) -> tuple[Array, Array]:
    """Return times, and at each the logarithms of the singular values of J_k ⋯ J_2 J_1.

    J_k is the Jacobian of the k-th stretch of the run. Their product soon has singular values
    that are hundreds of decades apart, so it is formed with many digits.
    """
    if problem is None and isinstance(run, FlowRun) and not kind_of(direction).only_descends:
        return growth_inside(direction, run)
    xp = _enough_digits(run)
    if problem is not None:
        times, stretches = problem_stretches(direction, problem, run, xp)
    elif isinstance(run, MapRun):
        times, stretches = map_stretches(direction, run, xp)
    else:
        times, stretches = flow_stretches(direction, run, xp)

    while True:
        growth = _growth(stretches, xp)
        decades = np.ptp(growth, axis=1).max() / math.log(10)
        if decades < xp.context.dps - _DIGITS_STEP or xp.context.dps > MAX_DIGITS:
            return times, growth
        xp = precise(2 * xp.context.dps)  # the least singular value was only rounding


def _growth(stretches: list[Array], xp: Precise) -> Array:
    size = len(stretches[0])
    product = xp.context.eye(size)
    growth = [np.zeros(size)]
    for stretch in stretches:
        product = xp.context.matrix(stretch.tolist()) * product
        singular_values = xp.context.svd_r(product, compute_uv=False)
        growth.append(np.array([xp.log(value) for value in singular_values], dtype=float))
    return np.array(growth)


def _enough_digits(run: AnyRun) -> Precise:
    """Add a digit for each factor of e in the smallest slack, which covers its square."""
    logs = run.log_slacks
    depth = -logs[np.isfinite(logs)].min(initial=0)
    return precise(_LEAST_DIGITS + _DIGITS_STEP * math.ceil(depth / _DIGITS_STEP))
