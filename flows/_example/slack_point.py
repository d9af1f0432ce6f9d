"""A point of the example, described so that nothing small is a difference of large numbers.

Near the boundary xy − 1 and 1 ∓ u are far below the rounding of x, y and u. Runs therefore carry
the slacks, or their logarithms, and everything else is derived from them here.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from flows._core.records import History, Moves
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Number, Points
from flows._numbers.floats import NUMPY

FACES = ("xy = 1", "u = +1", "u = -1")
"""The three pieces of the boundary, in the order of the slacks P, m, p."""

Start: TypeAlias = tuple[float, float, float]


class SlackPoint(NamedTuple):
    d: Number  # y − x
    P: Number  # xy − 1 = det X
    m: Number  # 1 − u
    p: Number  # 1 + u
    u: Number
    s: Number  # x + y
    w: Number  # 1 − u² = det Z
    gap: Number  # s − 2u
    S: Number  # s + 2u

    def slack(self, face: int) -> Number:
        """Return the slack that vanishes on `FACES[face]`."""
        return self[1 + face]

    def to_go(self, moves: Moves) -> Number:
        """Return the gap; or for a one-sided method s − 2 or 2 − 2u, the error of its objective."""
        if moves == "both":
            return self.gap
        return (self.d * self.d + 4 * self.P) / (self.s + 2) if moves == "primal" else 2 * self.m


def from_slacks(
    d: Number, P: Number, m: Number, p: Number, u: Number, xp: Arithmetic, s: Number | None = None
) -> SlackPoint:
    """Complete a point from its slacks, by s² − 4 = d² + 4P.

    Then gap = (s − 2) + 2m and S = (s − 2) + 2p do not cancel.
    """
    square = d * d + 4 * P
    if s is None:
        s = xp.sqrt(square + 4)
    excess = square / (s + 2)  # s − 2, which cancels near x = y = 1
    return SlackPoint(d, P, m, p, u, s, m * p, excess + 2 * m, excess + 2 * p)


def primal_slack(x: Number, y: Number, xp: Arithmetic) -> Number:
    """Return xy − 1, with the product taken exactly."""
    x_head, y_head = xp.head(x), xp.head(y)
    x_tail, y_tail = x - x_head, y - y_head
    return (x_head * y_head - 1) + x_head * y_tail + x_tail * y_head + x_tail * y_tail


def from_point(x: Number, y: Number, u: Number, xp: Arithmetic) -> SlackPoint:
    return from_slacks(y - x, primal_slack(x, y, xp), 1 - u, 1 + u, u, xp, x + y)


def dual_slacks(v: Number, xp: Arithmetic) -> tuple[Number, Number, Number]:
    """Return 1 − u, 1 + u and u from v = artanh u. The smaller slack may underflow, harmlessly."""
    # With r = e^(−2|v|), they are 2r/(1 + r) and 2/(1 + r).
    upper = v.real >= 0
    ratio = xp.exp(xp.where(upper, -2 * v, 2 * v))
    far = 2 / (1 + ratio)
    near = ratio * far
    return xp.where(upper, near, far), xp.where(upper, far, near), xp.tanh(v)


def log_dual_slacks(v: Number, xp: Arithmetic) -> tuple[Number, Number]:
    """Return log(1 − u) and log(1 + u) from v = artanh u."""
    # log(2/(1 + r)), for the farther boundary. The nearer slack is r times that one.
    log_far = -xp.log1p((xp.exp(-2 * xp.abs(v)) - 1) / 2)
    return log_far - v - xp.abs(v), log_far + v - xp.abs(v)


def artanh(u: Number, xp: Arithmetic) -> Number:
    return (xp.log1p(u) - xp.log1p(-u)) / 2


def primal_entries(slacks: SlackPoint, xp: Arithmetic) -> tuple[Number, Number]:
    """Return x and y. The smaller comes from their product, since (s − |d|)/2 cancels."""
    rising = slacks.d >= 0
    large = (slacks.s + xp.where(rising, slacks.d, -slacks.d)) / 2
    small = (1 + slacks.P) / large
    return xp.where(rising, small, large), xp.where(rising, large, small)


def columns(slacks: SlackPoint, log_slacks: Sequence[Number], moves: Moves) -> History:
    """Return what a run on the example records about each of its points."""
    x, y = primal_entries(slacks, NUMPY)
    r = np.sqrt(1 + slacks.P)
    names = ("log_primal_slack", "log_upper_slack", "log_lower_slack")
    record = {"x": x, "y": y, "u": slacks.u, "gap": slacks.gap, "objective": slacks.s, "r": r}
    record |= {"theta": np.arcsinh(slacks.d / (2 * r))} | dict(zip(names, log_slacks, strict=True))
    record |= {"log_det_primal": log_slacks[0], "log_det_dual": log_slacks[1] + log_slacks[2]}
    if moves != "both":
        record["objective_error"] = slacks.to_go(moves)
    return cast(History, record)


def path_from(start: Sequence[float], history: History) -> Points:
    """Return a run's points, with the start as given and not as it comes back from a chart."""
    history["x"][0], history["y"][0], history["u"][0] = start
    return np.column_stack([history[name] for name in "xyu"])


def well_inside(x: Number, y: Number, u: Number, eps: float = EPS) -> bool:
    """Say whether a point is in the interior by far more than its rounding."""
    margin = 1000 * eps
    return bool(x > 0 and x * y - 1 > margin and -1 + margin < u < 1 - margin)


def undefined_at(name: str, *point: Number) -> str:
    place = ", ".join(f"{float(each):.9g}" for each in point)
    return f"{name} is NaN or infinite at (x, y, u) = ({place})"


def quantity_at(slacks: SlackPoint, quantity: str, xp: Arithmetic) -> Number:
    """Return what a `Threshold` watches."""
    if quantity == "dual":
        return -xp.maximum(-slacks.m, -slacks.p)
    return {"gap": slacks.gap, "primal": slacks.P, "upper": slacks.m, "lower": slacks.p}[quantity]
