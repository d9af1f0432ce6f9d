"""Which starts of the example are accepted, and the standard sample of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from flows._core.checks import as_array, check_count, check_seed
from flows._core.errors import InputError
from flows._example.sets import by_name, from_log_slack
from flows._example.slack_point import primal_slack
from flows._numbers.arrays import Array, Mask, Points
from flows._numbers.floats import NUMPY

MAX_THETA = 20.0
MIN_SLACK, MAX_SLACK = 1e-20, 1e12
"""Within these, y/x stays below 1e18 and no formula of the charts overflows."""
_BLOCK = 1 << 16
"""Starts are checked so many at a time, so that the check needs little memory."""

_OUTSIDE = "is outside the interior: {} fails, since {} = {{!r}}"
_PAST = "is past the supported range: {} is required, but {} = {{!r}}"


def _conditions(starts: Array) -> list[tuple[Mask, Array, str]]:
    """Return for each condition where it holds, the value that decides, and the complaint."""
    x, y, u = starts.T
    with np.errstate(all="ignore"):
        P = primal_slack(x, y, NUMPY)
        P = np.where(np.isnan(P), x * y - 1, P)  # the exact product overflows sooner
        theta = np.log(y / x) / 2
        return [
            (
                np.isfinite(x) & np.isfinite(y) & np.isfinite(u),
                x,
                "has a NaN or infinite coordinate",
            ),
            (x > 0, x, _OUTSIDE.format("x > 0", "x")),
            (y > 0, y, _OUTSIDE.format("y > 0", "y")),
            (P > 0, x * y, _OUTSIDE.format("xy > 1", "xy")),
            (abs(u) < 1, u, _OUTSIDE.format("-1 < u < 1", "u")),
            (abs(theta) <= MAX_THETA, theta, _PAST.format(f"|theta| <= {MAX_THETA:g}", "theta")),
            (P >= MIN_SLACK, P, _PAST.format(f"xy - 1 >= {MIN_SLACK:g}", "xy - 1")),
            (P <= MAX_SLACK, P, _PAST.format(f"xy - 1 <= {MAX_SLACK:g}", "xy - 1")),
        ]


def accepted(starts: Points) -> Mask:
    """Say which rows of an (n, 3) array are starts that `check_starts` lets through."""
    return np.logical_and.reduce([holds for holds, _, _ in _conditions(starts)])


def as_rows(starts: object) -> Array:
    """Return `starts` as an (n, 3) array, wherever they lie."""
    array = as_array(by_name(starts), "starts, three (x, y, u) to a row,")
    if array.size == 0:
        return array.reshape(0, 3)
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"starts must have shape (n, 3), not {array.shape}")
    return array


def check_starts(starts: object, label: Callable[[int], str] = "starts[{}]: ".format) -> Array:
    """Return `starts` as an (n, 3) array of interior points.

    `label` names a row in the complaint.
    """
    array = as_rows(starts)
    for first in range(0, len(array), _BLOCK):
        good = accepted(array[first : first + _BLOCK])
        if not good.all():
            row = first + int(np.argmin(good))
            _, value, complaint = next(c for c in _conditions(array[row]) if not c[0])
            point = tuple(array[row].tolist())
            raise InputError(f"{label(row)}the start {point} {complaint.format(float(value))}")
    return array


def check_start(start: object) -> tuple[float, float, float]:
    given = list(start) if isinstance(start, Iterator) else by_name(start)
    try:
        [x, y, u] = as_array(given, "").reshape(3).tolist()
    except ValueError:
        is_table = np.ndim(np.array(given, object)) == 2
        hint = "; for several, use integrate_many or iterate_many" if is_table else ""
        raise InputError(
            f"a start on the example is three numbers (x, y, u), not {start!r}{hint}"
        ) from None
    check_starts([(x, y, u)], lambda row: "")
    return x, y, u


def sample_starts(count: int, seed: int = 0) -> Array:
    """Draw the standard sample of starts on the example.

    θ is uniform in ±2.5, log₁₀(xy − 1) in [−3, 0.5] and u in ±0.95.

    A longer sample begins with the shorter one of the same seed.

    Returns:
        An array of shape (count, 3).

    Examples:
        >>> import flows
        >>> flows.example.sample_starts(2).round(3)
        array([[ 3.419,  0.342, -0.872],
               [ 0.209,  4.792,  0.784]])
    """
    return sample_range(range(check_count("count", count, 0, 10**8)), check_seed(seed))


def sample_range(indices: range, seed: int) -> Array:
    """Return part of `sample_starts`, by skipping three draws for each start before it."""
    generator = np.random.Generator(np.random.PCG64(seed).advance(3 * indices.start))
    drawn = generator.uniform((-3, -2.5, -0.95), (0.5, 2.5, 0.95), (len(indices), 3))
    return from_log_slack(*drawn.T)
