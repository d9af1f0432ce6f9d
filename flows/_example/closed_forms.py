"""Exact solutions on the example, derived in docs/mathematics.md.

They are references: the integrator never calls them. Starts have shape (..., 3) and broadcast
against times.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import as_array
from flows._example import slack_point
from flows._example.sets import by_name, split
from flows._example.slack_point import SlackPoint, from_point
from flows._numbers.arrays import Array, Mask, Number
from flows._numbers.floats import NUMPY

_DECIDED_EXACTLY = 1e-12
"""Where the two sides of the criterion are this near, relatively, rounding might swap them."""


def _slacks(start: ArrayLike) -> SlackPoint:
    return from_point(*split(as_array(by_name(start), "a start")))


def _point(d: Number, P: Number, u: Number) -> Array:
    slacks = slack_point.from_slacks(d, P, 1 - u, 1 + u, u, NUMPY)
    return NUMPY.join((*slack_point.primal_entries(slacks, NUMPY), u))


def aho_jams(start: ArrayLike) -> Mask:
    """Say from which starts the AHO flow jams.

    It does so just when u < 0 and 4(xy − 1) < u²((x + y)² − 4).

    Returns:
        True or False for each start.

    Examples:
        >>> import flows
        >>> flows.example.aho_jams([(0.25, 4.04, -0.5), (2, 3, 0)])
        array([ True, False])
    """
    points = as_array(by_name(start), "a start")
    a = _slacks(points)
    # The same inequality without cancellation: 4P(1 − u²) < u²d².
    left = 4 * a.P * a.w
    right = (a.u * a.d) ** 2
    jams = np.array((a.u < 0) & (left < right))
    is_close = (a.u < 0) & (np.abs(left - right) < _DECIDED_EXACTLY * right)
    for index in map(tuple, np.argwhere(is_close)):
        x, y, u = map(Fraction, points[index])
        jams[index] = 4 * (x * y - 1) < u * u * ((x + y) ** 2 - 4)
    return jams[()]


def aho_contact_time(start: ArrayLike) -> Array:
    """Compute from a closed form when the AHO flow meets xy = 1.

    Returns:
        The time t for each start, which is infinite if the flow never meets it.

    Examples:
        >>> import flows
        >>> flows.example.aho_contact_time([(0.25, 4.04, -0.5), (2, 3, 0)]).round(6)
        array([0.004573,      inf])
    """
    a = _slacks(start)
    with np.errstate(all="ignore"):
        # With z = e^(−t) and K = −det(XZ + ZX) at the start, contact has u² = K/d₀²: the
        # determinant is 4P(1 − u²) − u²d², and it shrinks with z², as d² does.
        depth = (a.u * a.d) ** 2 - 4 * a.P * a.w
        u = -np.sqrt(np.maximum(depth, 0)) / np.abs(a.d)
        rise = 4 * a.P * a.w / (a.d * a.d * -(u + a.u))  # u − u₀, without cancellation
        # 1 − z, from 2(1 − u²) = z(2 − u₀s₀ + u·gap₀).
        spent = rise * (a.S + 2 * rise) / (2 * a.w + rise * a.gap)
        return np.where(aho_jams(start), -np.log1p(-spent), np.inf)[()]


def aho_solution(start: ArrayLike, t: ArrayLike) -> Array:
    """Evaluate the AHO flow in closed form, continued through the boundary if it jams.

    Returns:
        The point (x, y, u) at each time t.

    Examples:
        >>> import flows
        >>> flows.example.aho_solution((2, 3, 0), 1.0).round(4)
        array([1.1944, 1.5623, 0.4586])
    """
    a = _slacks(start)
    z = np.exp(-as_array(t, "t"))
    spent = -np.expm1(-as_array(t, "t"))  # 1 − z
    # u − u₀ solves 2δ² + bδ − 2(1 − z)(1 − u₀²) = 0.
    b = z * a.S + 4 * spent * a.u
    root = np.sqrt(b * b + 16 * spent * a.w)
    with np.errstate(all="ignore"):
        rise = np.where(b > 0, 4 * spent * a.w / (b + root), (root - b) / 4)
    x, y = slack_point.primal_entries(a, NUMPY)
    # x − u and y − u each shrink by z.
    shift = rise + spent * a.u
    return NUMPY.join((z * x + shift, z * y + shift, a.u + rise))


def hkm_solution(start: ArrayLike, tau: ArrayLike) -> Array:
    """Evaluate the HKM flow, which is also the MT flow, in closed form.

    The time is the paper's τ of (53)–(55), with dt = (x + y + 2u) dτ. Its u is (56).

    Returns:
        The point (x, y, u) at each time τ.

    Examples:
        >>> import flows
        >>> flows.example.hkm_solution((2, 3, 0), 0.5).round(4)
        array([1.0116, 1.2347, 0.7616])
    """
    a = _slacks(start)
    tau = as_array(tau, "tau")
    # In τ: s′ = 4 − s², d′ = −sd and P′ = −2sP. So d shrinks by e^(−∫s), and P by its square.
    decay = 2 * np.exp(-2 * tau) / (2 - (a.s / 2 - 1) * np.expm1(-4 * tau))
    u = np.tanh(slack_point.artanh(a.u, NUMPY) + 2 * tau)
    return _point(a.d * decay, a.P * decay**2, u)
