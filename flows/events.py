"""Ready-made events on the example, for `flows.integrate`, SciPy and Diffrax alike.

Each is positive inside its region and falls through zero on the way out. `flows.integrate` always
watches the boundary and the gap itself, more carefully than a sign change can.
"""

from flows._core.event import Event
from flows._example.sets import margin_of_H
from flows._example.site import FACES, site_of_point, split
from flows._numbers.arrays import Number, Points

__all__ = ["Event", "dual_lower", "dual_upper", "gap_below", "leaves_H", "primal_boundary"]


def _falls_to(quantity: str, level: float, name: str) -> Event:
    def function(t: float, point: Points) -> Number:
        return getattr(site_of_point(*split(point)), quantity) - level

    return Event(function, name, terminal=True, direction=-1)


def primal_boundary(tol: float = 0.0) -> Event:
    """xy − 1 falls to `tol`."""
    return _falls_to("P", tol, FACES[0])


def dual_upper(tol: float = 0.0) -> Event:
    """1 − u falls to `tol`."""
    return _falls_to("m", tol, FACES[1])


def dual_lower(tol: float = 0.0) -> Event:
    """1 + u falls to `tol`."""
    return _falls_to("p", tol, FACES[2])


def gap_below(tol: float = 1e-10) -> Event:
    """The gap x + y − 2u falls to `tol`."""
    return _falls_to("gap", tol, "gap")


def leaves_H(terminal: bool = False) -> Event:
    """The point leaves the set H of (60) through u = −½ or y = 16x."""
    return Event(lambda t, point: margin_of_H(point), "leaves H", terminal, direction=-1)
