"""Zeros of a function inside one step, including pairs that leave no change of sign at its ends.

The function is interpolated by a Chebyshev series Σ cₖTₖ. Its turning points are added to the
samples, so that a dip through zero shows as two changes of sign.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from flows._numbers.arrays import EPS, TINY, Array, Number
from flows._numbers.libraries import scipy

NODES = -np.cos(np.linspace(0, np.pi, 13))
"""Chebyshev's nodes on [−1, 1]. Degree 12 is well above that of any solver's dense output."""
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
"""The matrix that takes values at `NODES` to the coefficients of their Chebyshev interpolant."""
_TO_SLOPE = chebyshev.chebder(np.eye(len(NODES)))

_CLEAR_OF_ZERO = 1.1
"""Since |Tₖ| ≤ 1, a series has no zero if |c₀| exceeds the other |cₖ| together; this is by 10%."""
_RESOLVED = 1e-5
"""A step is halved while its last two coefficients are a larger share of the series than this."""
USUAL_HALVINGS, MOST_HALVINGS = 6, 13
"""With the second, a step may hold some ten thousand zeros."""

_OSCILLATES = 4
"""Samples that turn so many times are an oscillation. A jump or a kink makes fewer turns."""
_NEGLIGIBLE = 1e-14
"""Leading coefficients of this relative size are rounding, and would give spurious roots."""
_NEARLY_REAL = 1e-6
"""Rounding splits a double root by about √eps, perhaps into a complex pair."""
_BISECTIONS = 55
"""There is one bisection for each bit of a float64, and two to spare."""


class TooFine(Exception):
    """A function still oscillates in the shortest piece of a step. Its argument is the place."""


def nodes(start: float, end: float) -> Array:
    places = start + (end - start) * (NODES + 1) / 2
    places[-1] = end
    return places


def with_turning_points(
    function: Callable[[Array], Array],
    places: Array,
    values: Array,
    error_at: Callable[[float], float] = lambda place: 0.0,
    halvings: int = USUAL_HALVINGS,
    insists: bool = False,
) -> Array:
    """Add to `places`, a step's `nodes`, each turning point of `function` that may be near 0.

    Between two neighbours of the result the function has at most one zero. If there is nothing to
    add, the result is `places` itself. `error_at` gives the error of the function's value at a
    place; what is smaller than that is noise, and is not resolved. If the `halvings` do not
    resolve an oscillation, a caller that `insists` gets `TooFine`.
    """
    if not np.isfinite(values).all():
        return places
    series = TO_SERIES @ values
    sizes = abs(series)
    tail = sizes[-2:].sum()
    if sizes[0] > _CLEAR_OF_ZERO * sizes[1:].sum() + len(NODES) * tail:  # for the terms left out
        return places

    start, end = places[0], places[-1]
    is_unresolved = tail > _RESOLVED * sizes.sum() and tail > error_at(places[abs(values).argmax()])
    if is_unresolved and insists and not halvings:
        rises = np.sign(np.diff(values))
        if np.count_nonzero(rises[1:] * rises[:-1] < 0) >= _OSCILLATES:
            raise TooFine(start)
    if is_unresolved and halvings:
        middle = (start + end) / 2
        left, right = (
            with_turning_points(function, half, function(half), error_at, halvings - 1, insists)
            for half in (nodes(start, middle), nodes(middle, end))
        )
        return np.union1d(left, right)
    slope = _TO_SLOPE @ series
    if abs(slope[0]) >= abs(slope[1:]).sum():  # it is monotone
        return places
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, _NEGLIGIBLE * abs(slope).max()))
    turns = roots.real[(abs(roots.imag) < _NEARLY_REAL) & (abs(roots.real) < 1)]
    return np.union1d(places, start + (end - start) * (turns + 1) / 2)


def root(function: Callable[[float], Number], low: float, high: float) -> float:
    """Find, to full relative accuracy, where a function changes sign between `low` and `high`."""
    at_low = float(function(low))
    at_high = float(function(high))
    if not (at_low < 0 < at_high or at_high < 0 < at_low):
        # Rounding put the zero on an end of the step.
        return low if abs(at_low) < abs(at_high) else high
    options = {"xtol": TINY, "rtol": 4 * EPS, "maxiter": 400, "disp": False}
    return float(scipy.optimize.brentq(function, low, high, **options))


def change(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Return where something that holds at `low` first fails, given that it fails at `high`."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return high


def first_fall(function: Callable[[Array], Array], start: float, end: float) -> float | None:
    """Return where in a step a function first falls to zero."""
    first = nodes(start, end)
    values = function(first)
    places = with_turning_points(function, first, values)
    if places is not first:
        values = function(places)
    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    if not len(falls):
        return None
    low, high = places[falls[0] : falls[0] + 2]
    return root(lambda place: function(np.array([place]))[0], low, high)
