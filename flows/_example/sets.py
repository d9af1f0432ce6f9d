"""The paper's coordinates and sets. Each takes NumPy or JAX points of shape (..., 3)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_fraction, check_range
from flows._example.given_points import by_name, split
from flows._example.slack_point import primal_slack
from flows._numbers.arrays import Array, Number, Points, Truth


def to_polar(point: ArrayLike) -> Points:
    """(r, θ, u) from (x, y, u): (61)–(62)."""
    x, y, u, xp = split(point)
    return xp.join((xp.sqrt(x * y), xp.log(y / x) / 2, u))


def from_polar(polar: ArrayLike) -> Points:
    """(x, y, u) from (r, θ, u)."""
    r, theta, u, xp = split(by_name(polar, ("r", "theta", "u")))
    return xp.join((r * xp.exp(-theta), r * xp.exp(theta), u))


def from_log_slack(log_slack: Array, theta: Array, u: Array) -> Array:
    """Rows (x, y, u) from log₁₀(xy − 1), θ and u, the coordinates in which starts are chosen."""
    return from_polar(np.c_[np.sqrt(1 + 10**log_slack), theta, u])


def slacks(point: ArrayLike) -> Points:
    """(xy − 1, 1 − u, 1 + u), with the product xy taken exactly."""
    x, y, u, xp = split(point)
    return xp.join((primal_slack(x, y, xp), 1 - u, 1 + u))


def in_F(point: ArrayLike, *, interior: bool = False) -> Truth:
    """The primal-dual feasible region F, or its interior."""
    x, y, u, xp = split(point)
    P = primal_slack(x, y, xp)
    return (x > 0) & ((P > 0) & (xp.abs(u) < 1) if interior else (P >= 0) & (xp.abs(u) <= 1))


def in_G(point: ArrayLike, eta: float | None = None) -> Truth:
    """The set G of (37), or with `eta` the set G_η of Theorem 1."""
    x, y, u, xp = split(point)
    P = primal_slack(x, y, xp)
    inside = in_F(point) & (u <= 0) & (P > 0) & (P <= 0.5) & (x + y >= 3)
    if eta is None:
        return inside
    return inside & (x <= 1 - check_range("eta", eta, 2 / 3, 1, closed=True))


def margin_of_H(point: ArrayLike) -> Number:
    """Not negative just where u ≤ −½ and y ≥ 16x."""
    x, y, u, xp = split(point)
    return -xp.maximum(u + 0.5, 16 * x - y)


def in_H(point: ArrayLike) -> Truth:
    """The set H of (60)."""
    return in_F(point) & (margin_of_H(point) >= 0)


def meets_theorem_1(point: ArrayLike, step_fraction: float, eta: float = 2 / 3) -> Truth:
    """The hypothesis of Theorems 1 and 7, with (38) corrected to read √(xy − 1)."""
    fraction = check_fraction(step_fraction)
    eta = check_range("eta", eta, 2 / 3, 1, closed=True)
    x, y, u, xp = split(point)
    # (38): √(xy − 1) ≤ (λ/√8)·min(−u/2, 1 − η − x)
    room = -xp.maximum(u / 2, x + eta - 1)
    return in_G(point, eta) & (8 * primal_slack(x, y, xp) <= (fraction * room) ** 2)


def meets_theorem_9(point: ArrayLike) -> Truth:
    """The hypothesis of Theorem 9."""
    x, y, u, xp = split(point)
    return in_H(point) & (3 * (1 + u) < (1 - u) * xp.exp(-xp.abs(primal_slack(x, y, xp))))
