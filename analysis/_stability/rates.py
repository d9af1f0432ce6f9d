"""Local rates: the linearisation at the optimum, stiffness, and the observed convergence."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flows import FlowRun, InputError, MapRun, example
from flows._core.checks import as_array
from flows._core.results import check_run, form_of
from flows._directions.direction import DirectionLike, resolve
from flows._example.sets import by_name
from flows._numbers.arrays import EPS, Array

_DISTANCE = 1e-4
"""Points are sampled so far from the optimum. Its cube, the least slack, is above rounding."""
_NONLINEAR = 100 * _DISTANCE
"""A smooth field departs from its linear part by about the distance; this is far more."""
_AT_REST = 1e-9
_NUDGE = 4 * EPS * np.array([1, 1, -1])
"""A few roundings in x, y and u, which move a point near the optimum inwards."""
_STABLE_RATIO = 0.01
_NOISE = 1e3 * EPS
"""A relative change below this has fewer than three digits."""
_FEWEST_MOVES = 3


class Linearisation(NamedTuple):
    exists: bool
    statement: str
    matrix: Array | None = None
    eigenvalues: NDArray[np.inexact] | None = None


def linearisation(direction: DirectionLike) -> Linearisation:
    """Find the field's derivative at the optimum (1, 1, 1), if it has one.

    The optimum is a corner of the region, so the field is sampled on paths into it: straight ones,
    and ones that hug each boundary. It is linear if one matrix fits them all.

    Returns:
        A named tuple that says whether it `exists`, with a `statement` in words, and if it does,
        its `matrix` and `eigenvalues`.

    Examples:
        >>> import analysis
        >>> analysis.linearisation("hkm").exists, analysis.linearisation("nt").exists
        (True, False)
    """
    chosen = resolve(direction)
    points = _points_near_optimum()
    offsets = (points - 1) / _DISTANCE
    velocities = chosen.field(points) / _DISTANCE
    if not np.isfinite(velocities).all():
        statement = f"{chosen.name} has no linearisation: it is not finite near the optimum."
        return Linearisation(False, statement)
    at_optimum = chosen.field((1, 1, 1))
    if abs(at_optimum).max() > _AT_REST:
        statement = (
            f"The optimum is not at rest under {chosen.name}: the field there is "
            f"{at_optimum.tolist()}."
        )
        return Linearisation(False, statement)

    # The J that minimises |J·offset − velocity| over all the paths.
    fitted = np.linalg.lstsq(offsets, velocities)[0].T
    scale = abs(velocities).max() or 1.0
    misfit = abs(offsets @ fitted.T - velocities).max() / scale
    if misfit > _NONLINEAR:
        statement = (
            f"{chosen.name} has no linearisation at the optimum: its slope depends on the path of "
            f"approach, and the best linear fit is off by {misfit:.0%}."
        )
        return Linearisation(False, statement)
    matrix = chosen.jacobian((1, 1, 1))
    if not abs(matrix - fitted).max() <= _NONLINEAR * scale:
        matrix = fitted  # the field is not defined on all sides of the optimum

    eigenvalues = np.real_if_close(np.sort(np.linalg.eigvals(matrix))[::-1])
    listed = ", ".join(f"{value:.4g}" for value in eigenvalues)
    statement = (
        f"{chosen.name} fits one linear map on {len(points)} paths into the optimum, with "
        f"eigenvalues {listed}."
    )
    return Linearisation(True, statement, matrix, eigenvalues)


def _points_near_optimum() -> Array:
    """Return points at the distance h, with xy − 1 = hᵃ and 1 − u = hᵇ for a and b from 1 to 3."""
    h = _DISTANCE
    polar = [
        (np.sqrt(1 + h**a), slope * h, 1 - h**b)
        for a, b in itertools.product((1, 2, 3), repeat=2)
        for slope in (-1, 0.5)
    ]
    return example.from_polar(polar)


def stiffness_ratio(direction: DirectionLike, points: Array) -> Array:
    """Divide the largest |Re λ| of the field's Jacobian by the smallest, at each of some points.

    It is NaN where the rounding of the point changes it by more than 1%.

    Returns:
        The ratios, in an array with an entry for each point, such as those of `run.points`.

    Examples:
        >>> import analysis
        >>> analysis.stiffness_ratio("hkm", [(2, 3, 0)]).round(2)
        array([3.12])
    """
    chosen, points = resolve(direction), as_array(by_name(points), "points")

    def ratio(at: Array) -> Array:
        jacobians = chosen.jacobian(at)
        rates = abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real)
        is_finite = np.isfinite(jacobians).all(axis=(-1, -2))
        return np.where(is_finite, rates.max(axis=-1) / rates.min(axis=-1), np.nan)

    with np.errstate(all="ignore"):
        here = ratio(points)
        nudged = ratio(points * (1 + _NUDGE))
        return np.where(np.isclose(here, nudged, rtol=_STABLE_RATIO), here, np.nan)[()]


class Rate(NamedTuple):
    """Exponents: a distance from its limit shrinks like e^(rate·t), or e^(rate·k) for a map."""

    gap: float
    point: float


def convergence_rate(run: FlowRun | MapRun) -> Rate:
    """Fit the rates at which the gap and the point settle, over the last third of a run.

    Returns:
        A named tuple of the two exponents, `gap` and `point`. A distance from its limit shrinks
        like e^(rate·t), or for a map like e^(rate·k).

    Examples:
        >>> import analysis, flows
        >>> round(analysis.convergence_rate(flows.integrate("hkm", (2, 3, 0))).point, 2)
        -0.5
    """
    if isinstance(check_run(run), FlowRun) and run.outcome == "jammed":
        raise InputError("a jammed flow arrives in finite time, so it has no rate of convergence")
    clock = run.history["iteration" if isinstance(run, MapRun) else "t"]
    points = np.array([form_of(run).coordinates(point) for point in run.points])
    return Rate(
        gap=_decay_rate(clock, run.gap, noise=_NOISE * run.gap[-1]),
        point=_decay_rate(clock, points, noise=_NOISE * abs(points[-1]).max()),
    )


def _decay_rate(clock: Array, values: Array, noise: float) -> float:
    """Return the slope of log(speed), which is also that of the distance to the unknown limit."""
    moves = np.linalg.norm(np.diff(values.reshape(len(clock), -1), axis=0), axis=1)
    durations = np.diff(clock)
    usable = np.flatnonzero((moves > noise) & (durations > 0))
    if len(usable) < _FEWEST_MOVES:
        raise InputError("the run is too short to show a rate of convergence")
    last_third = 2 / 3 * clock[usable[-1]]
    since = min(last_third, clock[usable[-_FEWEST_MOVES]])
    late = usable[clock[usable] >= since]
    midpoints = (clock[late] + clock[late + 1]) / 2
    slope, _ = np.polyfit(midpoints, np.log(moves[late] / durations[late]), 1)
    return float(slope)
