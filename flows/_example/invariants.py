"""What the built-in flows conserve, on the example, without cancellation."""

import numpy as np

from flows._example.slack_point import SlackPoint
from flows._numbers.arrays import Array


def traceless_part(kind: str, a: SlackPoint) -> Array:
    """The conserved matrix less its multiple of I, as rows. Its trace is the gap.

    In the eigenbasis of Z, X has s/2 ± 1 on its diagonal and d/2 off it, and Z = diag(1 ∓ u).
    """
    excess = (a.d * a.d + 4 * a.P) / (a.s + 2)
    tilt = ((a.s + 2) * a.m - excess * a.p) / 2  # 2 − us
    if kind == "XZ+ZX":
        return np.array([tilt, a.d])
    if kind == "ZXZ":
        return np.array([tilt, a.d * np.sqrt(a.w)])
    if kind == "spectrum":
        return np.array([np.hypot(tilt, a.d * np.sqrt(a.w))])
    root = np.sqrt(a.P)
    parts = [2 * (a.gap - 2 * a.u * a.P + root * tilt), a.d * (a.gap + 2 * root)]
    return np.array(parts) / (a.s + 2 * root)


def drift(kind: str, slacks: SlackPoint, t: Array, centering: float | None) -> Array:
    """The error in the conservation law along a run, relative to the quantity's initial size.

    Centring slows the trace to e^(−(1 − σ)t) and leaves the rest at e^(−t).
    """
    parts = np.vstack([slacks.gap, traceless_part(kind, slacks)])
    rates = np.ones((len(parts), 1))
    rates[0] -= centering or 0
    expected = parts[:, :1] * np.exp(-rates * t)
    return np.linalg.norm(parts - expected, axis=0) / np.linalg.norm(parts[:, 0])
