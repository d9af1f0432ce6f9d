"""Ready-made events, for `integrate`, `iterate` and their ensembles, and for SciPy and Diffrax.

Each is positive inside its region and falls through zero on the way out. In our own runs they read
the run's exact slacks. With `tol=0` they fire just when the run jams on their part of the boundary,
and never change its verdict. With a larger `tol` they stop the run, which is then `undecided`;
with `terminal=False` the crossing is recorded and the run goes on. Another solver takes them as
they are on the example, and on a problem through `direction.on(problem).event`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_range
from flows._core.errors import InputError
from flows._core.event import EXAMPLE_NAMES, Event, Threshold
from flows._example.sets import margin_of_H, split
from flows._example.slack_point import from_point, quantity_at
from flows._numbers.arrays import Number
from flows._sdp.points import Point

__all__ = [
    "Event",
    "dual_boundary",
    "dual_lower",
    "dual_upper",
    "gap_below",
    "leaves_H",
    "primal_boundary",
]


def _refuse_a_packed_point(point: ArrayLike) -> None:
    shape: tuple[int, ...] = getattr(point, "shape", (3,))
    if len(shape) == 1 and shape[0] > 3:
        raise InputError(
            f"this event reads (x, y, u) or a Point, and was given {shape[0]} numbers; for a "
            "solver of `ode = direction.on(problem)`, pass `ode.event(event)`"
        )


class _FallsTo(Threshold):
    def __call__(self, t: float, point: ArrayLike | Point) -> Number:
        if not isinstance(point, Point):
            _refuse_a_packed_point(point)
            x, y, u, xp = split(point)
            return quantity_at(from_point(x, y, u, xp), self.quantity, xp) - self.level
        if self.quantity in ("upper", "lower"):
            raise InputError("this event belongs to the 2×2 example; use dual_boundary()")
        if self.quantity == "gap":
            return point.gap - self.level
        return np.linalg.eigvalsh(point.X if self.quantity == "primal" else point.Z)[0] - self.level


def _falls_to(quantity: str, tol: float, terminal: bool | int) -> Event:
    function = _FallsTo(quantity, check_range("tol", tol, 0, closed=True))
    return Event(function, EXAMPLE_NAMES[quantity], terminal, direction=-1)


def primal_boundary(tol: float = 0.0, *, terminal: bool | int = True) -> Event:
    """Watch for xy − 1, or on a general problem the least eigenvalue of X, to fall to `tol`.

    Returns:
        An `Event`, which stops the run unless `terminal` is False.

    Examples:
        >>> import flows
        >>> flows.integrate("nt", (2, 3, 0), events=flows.events.primal_boundary(0.1)).reason
        "stopped by the event 'xy = 1'"
    """
    return _falls_to("primal", tol, terminal)


def dual_boundary(tol: float = 0.0, *, terminal: bool | int = True) -> Event:
    """Watch for 1 − |u|, or on a general problem the least eigenvalue of Z, to fall to `tol`.

    Returns:
        An `Event`, which stops the run unless `terminal` is False.

    Examples:
        >>> import flows
        >>> flows.integrate("nt", (2, 3, 0), events=flows.events.dual_boundary(0.1)).reason
        "stopped by the event '|u| = 1'"
    """
    return _falls_to("dual", tol, terminal)


def dual_upper(tol: float = 0.0, *, terminal: bool | int = True) -> Event:
    """Watch for 1 − u to fall to `tol`, on the example.

    Returns:
        An `Event`, which stops the run unless `terminal` is False.

    Examples:
        >>> import flows
        >>> run = flows.integrate("nt", (2, 3, 0), events=flows.events.dual_upper(0.25))
        >>> round(float(run.limit[2]), 6)
        0.75
    """
    return _falls_to("upper", tol, terminal)


def dual_lower(tol: float = 0.0, *, terminal: bool | int = True) -> Event:
    """Watch for 1 + u to fall to `tol`, on the example.

    Returns:
        An `Event`, which stops the run unless `terminal` is False.

    Examples:
        >>> import flows
        >>> stop = flows.events.dual_lower(0.25)
        >>> round(flows.integrate(lambda x, y, u: (0, 0, -1), (2, 3, 0), events=stop).time, 6)
        0.75
    """
    return _falls_to("lower", tol, terminal)


def gap_below(tol: float = 1e-10, *, terminal: bool | int = True) -> Event:
    """Watch for the gap to fall to `tol`, which is absolute.

    A run ends at its own `gap_tol`, and so never sees a lower level.

    Returns:
        An `Event`, which stops the run unless `terminal` is False.

    Examples:
        >>> import flows
        >>> run = flows.integrate("nt", (2, 3, 0), events=flows.events.gap_below(0.05))
        >>> round(run.time, 4)  # log 100
        4.6052
    """
    return _falls_to("gap", tol, terminal)


def _margin_of_H(t: float, point: ArrayLike | Point) -> Number:
    if isinstance(point, Point):
        raise InputError("leaves_H belongs to the 2×2 example")
    return margin_of_H(point)


def leaves_H(terminal: bool = False) -> Event:
    """Watch for the point to leave the set H of (60), through u = −½ or y = 16x, on the example.

    Returns:
        An `Event`, which stops the run only if `terminal` is True.

    Examples:
        >>> import flows
        >>> run = flows.integrate("hkm", (0.2, 6, -0.75), events=flows.events.leaves_H())
        >>> [event.name for event in run.events]
        ['leaves H', 'gap']
    """
    return Event(_margin_of_H, "leaves H", terminal, direction=-1)
