"""Finite-time Lyapunov spectra, from the singular values of the variational equation's solution.

On the example, lengths are those of (x, y, u), and on a problem those of (X, u).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

import flows
from flows import FlowRun, InputError, MapRun, Problem
from flows._core.checks import check_range
from flows._core.results import verdict_of
from flows._directions.direction import DirectionLike
from flows._numbers.arrays import Array
from flows._problems.kind import StartLike
from flows._problems.method import problem_kind
from flows._variation.growth import growth_along
from flows._variation.of_problem import check_dimensions

_LONGEST_UNDECIDED = 1e3
"""An undecided flow that lasts for a longer time only creeps, and has no rates to measure."""
_MOST_STEPS = 100_000


class Spectrum(NamedTuple):
    """Exponents per unit of t for a flow, and per iteration for a map, largest first."""

    exponents: Array
    """The exponents over the whole run, off their limits by a constant over the run's length."""
    late: Array
    """The exponents over the last quarter, which forget the start and best estimate the limits."""
    times: Array
    growth: Array
    """The logarithms of the singular values, at each of `times`."""
    run: FlowRun | MapRun

    def __repr__(self) -> str:
        exponents, late = (np.array2string(each, precision=4, separator=", ") for each in self[:2])
        unit = "iterations" if isinstance(self.run, MapRun) else "in time"
        return f"<Spectrum over {self.times[-1]:.6g} {unit}: late={late}, exponents={exponents}>"


def lyapunov_spectrum(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fraction: float | None = None,
    gap_tol: float | None = None,
    t_end: float | None = None,
) -> Spectrum:
    """Measure the Lyapunov exponents of the flow, or with `step_fraction` of the map, along a run.

    On a `problem` there is an exponent for each dimension of the feasible (X, u), and the
    measurement ends where an eigenvalue of X or Z is 1e-9 of the largest.

    A flow that settles or cycles inside is followed on, so that the last quarter is spent there,
    and is a whole number of periods. `t_end` stops a flow at a time of your own.

    Returns:
        A named tuple. Its `late` exponents, over the run's last quarter, best estimate the limits.
        It also has the `exponents` over the whole `run`, and their `growth` at each of the `times`.

    Examples:
        >>> import analysis
        >>> analysis.lyapunov_spectrum("hkm", (2, 3, 0)).late.round(3)
        array([-0.5, -1. , -1. ])
    """
    chosen = problem_kind(problem).direction(direction)
    if problem is not None:
        check_dimensions(problem)
    run: FlowRun | MapRun
    if step_fraction is None:
        flow = functools.partial(flows.integrate, chosen, start, problem=problem, gap_tol=gap_tol)
        run = flow(t_end=None if t_end is None else check_range("t_end", t_end, 0, closed=True))
        if t_end is None and verdict_of(run).ending.stays_inside:
            run = flow(t_end=_long_enough(run), max_steps=_MOST_STEPS)
    elif t_end is not None:
        raise InputError("t_end belongs to the flow: give no step fraction")
    else:
        run = flows.iterate(
            chosen, start, problem=problem, step_fraction=step_fraction, gap_tol=gap_tol
        )
    ending = verdict_of(run).ending
    only_creeps = run.outcome == "undecided" and run.t[-1] > _LONGEST_UNDECIDED
    if len(run.gap) < 2 or (only_creeps and not ending.stays_inside and t_end is None):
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


def _long_enough(run: FlowRun) -> float:
    """Return a time whose last quarter begins after this run, which has arrived where it stays."""
    quarter = run.time / 3
    if period := verdict_of(run).details.get("period"):
        quarter = period * math.ceil(quarter / period)
    return 4 * quarter
