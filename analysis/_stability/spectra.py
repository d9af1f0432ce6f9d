"""Finite-time Lyapunov spectra, from the singular values of the variational equation's solution.

On the example, lengths are those of (x, y, u), and on a problem those of (X, u).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import flows
from flows import FlowRun, InputError, MapRun, Problem
from flows._internal import DirectionLike, StartLike, check_dimensions, growth_along, problem_kind
from flows._support import Array

_LONGEST_UNDECIDED = 1e3
"""Flow time. An undecided run that lasts longer has come to rest, and has no rates to measure."""


class Spectrum(NamedTuple):
    """Exponents per unit of t for a flow, and per iteration for a map, largest first."""

    exponents: Array
    """Over the whole run. They differ from their limits by a constant over its length."""
    late: Array
    """Over its last quarter, where the start is forgotten: the best estimate of the limits."""
    times: Array
    growth: Array
    """The logarithms of the singular values, at each of `times`."""
    run: FlowRun | MapRun


def lyapunov_spectrum(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fraction: float | None = None,
    gap_tol: float | None = None,
) -> Spectrum:
    """The spectrum of the flow, or with `step_fraction` of the map, up to the end of the run.

    On a `problem` there is an exponent for each dimension of the feasible (X, u), and the
    measurement ends where an eigenvalue of X or Z is 1e-9 of the largest.
    """
    chosen = problem_kind(problem).direction(direction)
    if problem is not None:
        check_dimensions(problem)
    run: FlowRun | MapRun
    if step_fraction is None:
        run = flows.integrate(chosen, start, problem=problem, gap_tol=gap_tol)
    else:
        run = flows.iterate(
            chosen, start, problem=problem, step_fraction=step_fraction, gap_tol=gap_tol
        )
    if len(run.gap) < 2 or (run.outcome == "undecided" and run.t[-1] > _LONGEST_UNDECIDED):
        raise InputError(
            "the run has no stretch to measure: it ends "
            f"{run.outcome} ({run.reason or 'at its start'})"
        )
    times, growth = growth_along(chosen, problem, run)

    def exponents_since(index: int) -> Array:
        slopes = (growth[-1] - growth[index]) / (times[-1] - times[index])
        return np.sort(slopes)[::-1]

    last_quarter = 3 * (len(times) - 1) // 4
    return Spectrum(exponents_since(0), exponents_since(last_quarter), times, growth, run)
