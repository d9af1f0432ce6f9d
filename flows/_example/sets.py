"""The paper's coordinates and sets, for points in arrays of shape (..., 3) or in named columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_fraction, check_range
from flows._core.errors import InputError
from flows._example.slack_point import primal_slack
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Points, Truth
from flows._numbers.choice import arithmetic_of


def by_name(points: Any, wanted: Sequence[str] = "xyu") -> ArrayLike:
    """Put the coordinates of points that have names, as in a DataFrame, in the order wanted."""
    if isinstance(points, set | frozenset):
        raise InputError("a set has no order; give (x, y, u) as a tuple, or points as a list")
    if isinstance(points, list | tuple) and not _has_names(points):
        if len(points) and _has_names(points[0]):
            return [by_name(each, wanted) for each in points]  # type: ignore[return-value]
        return points
    table = points._asdict() if hasattr(points, "_asdict") else points
    labels = _labels(table)
    names = [re.sub("_?0$", "", str(label).strip().lower()) for label in labels]  # X0 is x
    if all(names.count(name) == 1 for name in wanted):
        columns = [np.asarray(table[labels[names.index(name)]]) for name in wanted]
        return np.stack(columns, axis=-1)
    if {"x", "y", "u", "r", "theta"} & set(names):
        raise InputError(
            f"points need one column each of {', '.join(wanted)}, but these have {labels}"
        )
    return points


def _has_names(point: object) -> bool:
    return hasattr(point, "keys") or hasattr(point, "_fields")


def _labels(table: Any) -> list[object]:
    if hasattr(table, "columns"):
        return list(table.columns)
    if hasattr(table, "keys"):
        return list(table.keys())
    return list(getattr(getattr(table, "dtype", None), "names", None) or ())


def split(point: ArrayLike) -> tuple[Number, Number, Number, Arithmetic]:
    """Return the three coordinates of points of shape (..., 3), and their arithmetic."""
    point = by_name(point)
    loose = isinstance(point, tuple | list) or getattr(point, "dtype", None) == np.dtype(object)
    xp = arithmetic_of(*cast(Sequence[object], point)) if loose else arithmetic_of(point)
    try:
        x, y, u = xp.split(point)
    except IndexError as error:
        raise InputError(f"points (x, y, u) must have shape (..., 3), not {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"a point is three numbers (x, y, u), not {point!r}") from None
    return x, y, u, xp


def to_polar(point: ArrayLike) -> Points:
    """Convert (x, y, u) to (r, θ, u), with r = √(xy) and θ = ½ log(y/x), as in (61)–(62).

    Returns:
        An array of the shape that was given.

    Examples:
        >>> import flows
        >>> flows.example.to_polar((2, 2, 0.5))
        array([2. , 0. , 0.5])
    """
    x, y, u, xp = split(point)
    return xp.join((xp.sqrt(x * y), xp.log(y / x) / 2, u))


def from_polar(polar: ArrayLike) -> Points:
    """Convert (r, θ, u) to (x, y, u), with x = re^(−θ) and y = re^θ.

    Returns:
        An array of the shape that was given.

    Examples:
        >>> import flows
        >>> flows.example.from_polar((2, 0, 0.5))
        array([2. , 2. , 0.5])
    """
    r, theta, u, xp = split(by_name(polar, ("r", "theta", "u")))
    return xp.join((r * xp.exp(-theta), r * xp.exp(theta), u))


def from_log_slack(log_slack: Array, theta: Array, u: Array) -> Array:
    """Convert log₁₀(xy − 1), θ and u, in which starts are chosen, to rows (x, y, u)."""
    return from_polar(np.c_[np.sqrt(1 + 10**log_slack), theta, u])


def slacks(point: ArrayLike) -> Points:
    """Measure how far points are inside the boundary, with the product xy taken exactly.

    Returns:
        (xy − 1, 1 − u, 1 + u), in an array of the shape that was given.

    Examples:
        >>> import flows
        >>> flows.example.slacks((2, 3, 0.25))
        array([5.  , 0.75, 1.25])
    """
    x, y, u, xp = split(point)
    return xp.join((primal_slack(x, y, xp), 1 - u, 1 + u))


def in_F(point: ArrayLike, *, interior: bool = False) -> Truth:
    """Say which points are in the feasible region F, where xy ≥ 1 and |u| ≤ 1, or in its interior.

    Returns:
        True or False for each point.

    Examples:
        >>> import flows
        >>> flows.example.in_F([(2, 3, 0), (0.5, 1, 0)])
        array([ True, False])
    """
    x, y, u, xp = split(point)
    P = primal_slack(x, y, xp)
    return (x > 0) & ((P > 0) & (xp.abs(u) < 1) if interior else (P >= 0) & (xp.abs(u) <= 1))


def in_G(point: ArrayLike, eta: float | None = None) -> Truth:
    """Say which points are in the set G of (37), where u ≤ 0, 1 < xy ≤ 3/2 and x + y ≥ 3.

    With `eta` it is the set G_η of Theorem 1, which also has x ≤ 1 − η.

    Returns:
        True or False for each point.

    Examples:
        >>> import flows
        >>> flows.example.in_G([(0.25, 4.04, -0.5), (2, 3, 0)])
        array([ True, False])
    """
    x, y, u, xp = split(point)
    P = primal_slack(x, y, xp)
    inside = in_F(point) & (u <= 0) & (P > 0) & (P <= 0.5) & (x + y >= 3)
    if eta is None:
        return inside
    return inside & (x <= 1 - check_range("eta", eta, 2 / 3, 1, closed=True))


def margin_of_H(point: ArrayLike) -> Number:
    """Return a number that is not negative just where u ≤ −½ and y ≥ 16x."""
    x, y, u, xp = split(point)
    return -xp.maximum(u + 0.5, 16 * x - y)


def in_H(point: ArrayLike) -> Truth:
    """Say which points are in the set H of (60), where u ≤ −½ and y ≥ 16x.

    Returns:
        True or False for each point.

    Examples:
        >>> import flows
        >>> flows.example.in_H([(0.25, 4.04, -0.5), (2, 3, 0)])
        array([ True, False])
    """
    return in_F(point) & (margin_of_H(point) >= 0)


def meets_theorem_1(point: ArrayLike, step_fraction: float, eta: float = 2 / 3) -> Truth:
    """Say from which points Theorems 1 and 7 prove that the HKM and MT maps jam.

    Their hypothesis (38) is corrected to read √(xy − 1).

    Returns:
        True or False for each point.

    Examples:
        >>> import flows
        >>> flows.example.meets_theorem_1([(0.25, 4.001, -0.5), (2, 3, 0)], 0.9)
        array([ True, False])
    """
    fraction = check_fraction(step_fraction)
    eta = check_range("eta", eta, 2 / 3, 1, closed=True)
    x, y, u, xp = split(point)
    # (38): √(xy − 1) ≤ (λ/√8)·min(−u/2, 1 − η − x)
    room = -xp.maximum(u / 2, x + eta - 1)
    return in_G(point, eta) & (8 * primal_slack(x, y, xp) <= (fraction * room) ** 2)


def meets_theorem_9(point: ArrayLike) -> Truth:
    """Say from which points Theorem 9 proves that the AHO flow jams.

    Returns:
        True or False for each point.

    Examples:
        >>> import flows
        >>> flows.example.meets_theorem_9([(0.25, 4.001, -0.75), (2, 3, 0)])
        array([ True, False])
    """
    x, y, u, xp = split(point)
    return in_H(point) & (3 * (1 + u) < (1 - u) * xp.exp(-xp.abs(primal_slack(x, y, xp))))
