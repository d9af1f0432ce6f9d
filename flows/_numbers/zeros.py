"""Zeros of a function inside one step, including pairs that leave no change of sign at its ends."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from flows._numbers.arrays import EPS, Array, Number
from flows._numbers.libraries import scipy

NODES = -np.cos(np.linspace(0, np.pi, 13))
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
"""Takes values at `NODES` to the coefficients of their Chebyshev interpolant."""
_SLOPE = chebyshev.chebder(np.eye(len(NODES)))
_MAX_SPLITS = 6


def nodes(start: float, end: float) -> Array:
    places = start + (end - start) * (NODES + 1) / 2
    places[-1] = end
    return places


def survey(
    function: Callable[[Array], Array], places: Array, values: Array, splits: int = _MAX_SPLITS
) -> Array:
    """`places`, a step's `nodes`, and every turning point of `function` that may come near zero.

    Between two neighbours of the result the function has at most one zero.
    """
    if not np.isfinite(values).all():
        return places
    series = TO_SERIES @ values
    size = abs(series)
    if size[0] > 1.1 * size[1:].sum():
        return places
    start, end = places[0], places[-1]
    if splits and size[-2:].sum() > 1e-5 * size.sum():
        halves = nodes(start, (start + end) / 2), nodes((start + end) / 2, end)
        return np.union1d(*(survey(function, half, function(half), splits - 1) for half in halves))
    slope = _SLOPE @ series
    if abs(slope[0]) >= abs(slope[1:]).sum():
        return places
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-14 * abs(slope).max()))
    turns = roots.real[(abs(roots.imag) < 1e-6) & (abs(roots.real) < 1)]
    return np.union1d(places, start + (end - start) * (turns + 1) / 2)


def root(function: Callable[[float], Number], low: float, high: float) -> float:
    """The zero of a function that changes sign between `low` and `high`."""
    at_low, at_high = float(function(low)), float(function(high))
    if not (at_low < 0 < at_high or at_high < 0 < at_low):
        # Rounding put the zero on an end of the step.
        return low if abs(at_low) < abs(at_high) else high
    return float(
        scipy.optimize.brentq(
            function, low, high, xtol=1e-300, rtol=4 * EPS, maxiter=400, disp=False
        )
    )


def change(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Where something that holds at `low` first fails, given that it fails at `high`."""
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return high


def first_fall(function: Callable[[Array], Array], start: float, end: float) -> float | None:
    """Where in a step a function first falls to zero."""
    first = nodes(start, end)
    values = function(first)
    places = survey(function, first, values)
    values = values if places is first else function(places)
    for i in np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0)):
        return root(lambda place: function(np.array([place]))[0], places[i], places[i + 1])
    return None
