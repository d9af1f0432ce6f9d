"""A point of the example, described so that nothing small is a difference of large numbers.

Near the boundary xy − 1 and 1 ∓ u are far below the rounding of x, y and u. Runs therefore carry
the slacks, or their logarithms, and everything else is derived from them here.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError
from flows._core.records import History
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Number, Points
from flows._numbers.choice import arithmetic_of
from flows._numbers.floats import NUMPY

FACES = ("xy = 1", "u = +1", "u = -1")
"""The three pieces of the boundary, in the order of the slacks P, m, p."""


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


def from_slacks(
    d: Number, P: Number, m: Number, p: Number, u: Number, xp: Arithmetic, s: Number | None = None
) -> SlackPoint:
    square = d * d + 4 * P
    if s is None:
        s = xp.sqrt(square + 4)
    excess = square / (s + 2)  # s − 2, which cancels near x = y = 1
    return SlackPoint(d, P, m, p, u, s, m * p, excess + 2 * m, excess + 2 * p)


def primal_slack(x: Number, y: Number, xp: Arithmetic) -> Number:
    """xy − 1, with the product taken exactly."""
    x_head, y_head = xp.head(x), xp.head(y)
    x_tail, y_tail = x - x_head, y - y_head
    return (x_head * y_head - 1) + x_head * y_tail + x_tail * y_head + x_tail * y_tail


def from_point(x: Number, y: Number, u: Number, xp: Arithmetic) -> SlackPoint:
    return from_slacks(y - x, primal_slack(x, y, xp), 1 - u, 1 + u, u, xp, x + y)


def dual_slacks(v: Number, xp: Arithmetic) -> tuple[Number, Number, Number]:
    """1 − u, 1 + u and u from v = artanh u. The smaller slack may underflow, harmlessly."""
    upper = v.real >= 0
    ratio = xp.exp(xp.where(upper, -2 * v, 2 * v))
    far = 2 / (1 + ratio)
    near = ratio * far
    return xp.where(upper, near, far), xp.where(upper, far, near), xp.tanh(v)


def log_dual_slacks(v: Number, xp: Arithmetic) -> tuple[Number, Number]:
    """log(1 − u) and log(1 + u) from v = artanh u."""
    log_far = -xp.log1p((xp.exp(-2 * xp.abs(v)) - 1) / 2)
    return log_far - v - xp.abs(v), log_far + v - xp.abs(v)


def artanh(u: Number, xp: Arithmetic) -> Number:
    return (xp.log1p(u) - xp.log1p(-u)) / 2


def primal_entries(slacks: SlackPoint, xp: Arithmetic) -> tuple[Number, Number]:
    """x and y. The smaller comes from their product, since (s − |d|)/2 cancels."""
    rising = slacks.d >= 0
    large = (slacks.s + xp.where(rising, slacks.d, -slacks.d)) / 2
    small = (1 + slacks.P) / large
    return xp.where(rising, small, large), xp.where(rising, large, small)


def columns(slacks: SlackPoint, log_slacks: Sequence[Number]) -> History:
    """What a run on the example records about each of its points."""
    x, y = primal_entries(slacks, NUMPY)
    r = np.sqrt(1 + slacks.P)
    names = ("log_primal_slack", "log_upper_slack", "log_lower_slack")
    record = {"x": x, "y": y, "u": slacks.u, "gap": slacks.gap, "objective": slacks.s, "r": r}
    record |= {"theta": np.arcsinh(slacks.d / (2 * r))} | dict(zip(names, log_slacks, strict=True))
    return cast(History, record)


def path_from(start: Sequence[float], history: History) -> Points:
    """A run's points, with the start as it was given and not as it comes back from a chart."""
    history["x"][0], history["y"][0], history["u"][0] = start
    return np.column_stack([history[name] for name in "xyu"])


def by_name(points: Any, wanted: Sequence[str] = "xyu") -> ArrayLike:
    """Points that come with names, as in a DataFrame or a dictionary, in the order wanted."""
    if isinstance(points, set | frozenset):
        raise InputError("a set has no order; give (x, y, u) as a tuple, or points as a list")
    if isinstance(points, list | tuple) and not hasattr(points, "_fields"):
        named = len(points) and (hasattr(points[0], "keys") or hasattr(points[0], "_fields"))
        return [by_name(each, wanted) for each in points] if named else points  # type: ignore[return-value]
    table = points._asdict() if hasattr(points, "_asdict") else points
    if hasattr(table, "keys") or hasattr(table, "columns"):
        labels = list(table.columns if hasattr(table, "columns") else table.keys())
    else:
        labels = list(getattr(getattr(table, "dtype", None), "names", None) or ())
    names = [re.sub("_?0$", "", str(label).strip().lower()) for label in labels]
    if all(names.count(name) == 1 for name in wanted):
        return np.stack([np.asarray(table[labels[names.index(name)]]) for name in wanted], axis=-1)
    if {"x", "y", "u", "r", "theta"} & set(names):
        raise InputError(
            f"points need one column each of {', '.join(wanted)}, but these have {labels}"
        )
    return points


def split(point: ArrayLike) -> tuple[Number, Number, Number, Arithmetic]:
    """The three coordinates of points of shape (..., 3), and their arithmetic."""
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


def well_inside(x: Number, y: Number, u: Number, eps: float = EPS) -> bool:
    """Whether a point is in the interior by far more than its rounding."""
    return bool(x > 0 and x * y - 1 > 1e3 * eps and -1 + 1e3 * eps < u < 1 - 1e3 * eps)


def undefined_at(name: str, *point: Number) -> str:
    place = ", ".join(f"{float(each):.9g}" for each in point)
    return f"{name} is NaN or infinite at (x, y, u) = ({place})"


def quantity_at(slacks: SlackPoint, quantity: str, xp: Arithmetic) -> Number:
    """What a `Threshold` watches."""
    if quantity == "dual":
        return -xp.maximum(-slacks.m, -slacks.p)
    return {"gap": slacks.gap, "primal": slacks.P, "upper": slacks.m, "lower": slacks.p}[quantity]
