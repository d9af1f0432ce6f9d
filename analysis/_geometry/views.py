"""The planes of the example. A view shows two coordinates, and a slice of it fixes the third."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry.plane import Grid, Plane, check_window, checked_shape
from analysis._geometry.scene import Curve, Frame, Window
from flows import Direction, InputError, example
from flows._core.checks import check_choice, check_range
from flows._example.sets import from_log_slack
from flows._example.starts import accepted
from flows._numbers.arrays import Array, Mask, Number, Points

_INSIDE = 1 + 1e-9
"""A point just inside has this √(xy) or 1/|u|, which is well above rounding and below a pixel."""
_LEAST_ENTRY = 1e-6
"""An x or y that is not positive is raised to this, before the point is scaled into the region."""
_COMPLEX_STEP = 1e-100
ROOM = 1.08
"""A window reaches this much farther than the points in it."""
_WIDEST_EVEN_AXES = 13
"""On longer even axes of x and y, a run along the boundary would seem to lie on an axis."""
_U_AXIS = (-1.1, 1.1)
LEAST_XY, _LEAST_X, _LEAST_THETA, _LEAST_R = 3.7, 2.2, 1.6, 1.9
"""A window shows at least this much, which has the optimum and the places of the paper's jams."""


class View(ABC):
    labels: tuple[str, str]
    fixed: str
    """The name of the coordinate that a slice fixes."""
    same_units = False
    """Whether the axes are x and y, which are drawn to one scale."""
    usual: float
    """The fixed coordinate, when no run suggests one."""
    limits: tuple[float, float]
    searched: tuple[float, float]
    """Equilibria are sought on the slices whose fixed coordinate is in this range."""

    @abstractmethod
    def coordinates(self, points: Points) -> Points:
        """Across, up, and the coordinate that a slice fixes."""

    @abstractmethod
    def points(self, plane: Curve, fixed: float) -> Points:
        """Return (x, y, u) for points of a slice: the inverse of `coordinates`."""

    @abstractmethod
    def feasible(self, window: Window, fixed: float) -> Curve:
        """Return the feasible part of a slice, as a polygon that reaches past the window."""

    @abstractmethod
    def frame(self, shown: Curve, fixed: float) -> Frame:
        """Wide enough for these points."""

    def inside(self, plane: Curve, fixed: float) -> tuple[Points, Mask]:
        """Return a slice's points, with those outside moved just inside, and which were inside."""
        with np.errstate(all="ignore"):
            points = self.points(plane, fixed)
            inside = np.asarray(example.in_F(points, interior=True))
        primal = np.maximum(points[..., :2], _LEAST_ENTRY)
        r = np.sqrt(primal.prod(axis=-1, keepdims=True))
        primal *= np.maximum(_INSIDE / r, 1)
        u = points[..., 2:].clip(-1 / _INSIDE, 1 / _INSIDE)
        moved = np.concatenate([primal, u], axis=-1)
        return np.where(inside[..., None], points, moved), inside

    def velocity(self, points: Points, field: Points) -> Curve:
        """Return the rate of change of the two coordinates c along the field v: Im c(p + ihv)/h."""
        moved = self.coordinates(points + _COMPLEX_STEP * 1j * field)
        return moved[..., :2].imag * (1 / _COMPLEX_STEP)


def _polar(points: Points) -> tuple[Array, Array]:
    """Return r = √(xy) and θ = ½ log(y/x), also of complex points."""
    x, y = points[..., 0], points[..., 1]
    return np.sqrt(x * y), np.log(y / x) / 2


def _from_polar(r: Number, theta: Number, u: Number) -> Points:
    return np.stack(np.broadcast_arrays(r * np.exp(-theta), r * np.exp(theta), u), axis=-1)


def _r_axis(greatest: float) -> tuple[float, float]:
    """Return limits for r that show a strip of the infeasible side of the boundary r = 1."""
    return 1 - 0.08 * (greatest - 1), greatest


def _box(left: float, right: float, bottom: float, top: float) -> Curve:
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])


class _XY(View):
    labels = ("x", "y")
    same_units = True
    fixed = "u"
    usual = -0.5
    limits = (-1, 1)
    searched = (-0.9, 0.9)

    def coordinates(self, points: Points) -> Points:
        return points

    def points(self, plane: Curve, fixed: float) -> Points:
        return np.insert(plane, 2, fixed, axis=-1)

    def feasible(self, window: Window, fixed: float) -> Curve:
        far = 3 * max(*np.abs(window), 1)
        all_along = np.geomspace(1 / far, far, 600)
        # More points in the window, which may be a close look at the boundary.
        in_window = np.linspace(*window[:2], 200).clip(1 / far)
        x = np.union1d(all_along, in_window)
        return np.vstack([np.c_[x, 1 / x], (far, far)])

    def frame(self, shown: Curve, fixed: float) -> Frame:
        top = ROOM * shown.max(initial=LEAST_XY)
        if top < _WIDEST_EVEN_AXES:
            return Frame((0, top, 0, top))
        low = shown.min(initial=0.5) / 2
        return Frame((low, 2 * top, low, 2 * top), log=True)


class _Polar(View):
    labels = ("θ = ½ log(y/x)", "r = √(xy)")
    fixed = "u"
    usual = -0.5
    limits = (-1, 1)
    searched = (-0.9, 0.9)

    def coordinates(self, points: Points) -> Points:
        r, theta = _polar(points)
        return np.stack([theta, r, points[..., 2]], axis=-1)

    def points(self, plane: Curve, fixed: float) -> Points:
        return _from_polar(plane[..., 1], plane[..., 0], fixed)

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(window[0] - 1, window[1] + 1, 1, window[3] + 2)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        theta, r = ROOM * abs(np.vstack([shown, (_LEAST_THETA, _LEAST_R)])).max(axis=0)
        return Frame((-theta, theta, *_r_axis(r)))


class _XU(View):
    labels = ("x", "u")
    fixed = "y"
    usual = 3.0
    limits = (0, math.inf)
    searched = (0.3, 6.0)

    def coordinates(self, points: Points) -> Points:
        return points[..., [0, 2, 1]]

    def points(self, plane: Curve, fixed: float) -> Points:
        return np.insert(plane, 1, fixed, axis=-1)

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(1 / fixed, max(window[1], 1 / fixed) + 1, -1, 1)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        boundary = 1 / fixed
        x = ROOM * shown[:, 0].max(initial=max(_LEAST_X, 2 * boundary))
        return Frame((0, x, *_U_AXIS))


class _RU(View):
    labels = ("r = √(xy)", "u")
    fixed = "θ"
    usual = 1.0
    limits = (-20, 20)  # at which y/x is 2e17, and x + y has lost x
    searched = (-1.5, 1.5)

    def coordinates(self, points: Points) -> Points:
        r, theta = _polar(points)
        return np.stack([r, points[..., 2], theta], axis=-1)

    def points(self, plane: Curve, fixed: float) -> Points:
        return _from_polar(plane[..., 0], fixed, plane[..., 1])

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(1, window[1] + 2, -1, 1)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        r = ROOM * shown[:, 0].max(initial=_LEAST_R)
        return Frame((*_r_axis(r), *_U_AXIS))


class _AlongTheta(View):
    """A view that has θ across, and whose usual window shows all that is of interest."""

    window: Window

    def frame(self, shown: Curve, fixed: float) -> Frame:
        return Frame(self.window)

    @staticmethod
    def _theta_slack_u(points: Points) -> Points:
        r, theta = _polar(points)
        return np.stack([theta, np.log10(r * r - 1), points[..., 2]], axis=-1)

    @staticmethod
    def _points(theta_slack_u: Points) -> Points:
        theta, slack, u = theta_slack_u.reshape(-1, 3).T
        return from_log_slack(slack, theta, u).reshape(theta_slack_u.shape)


class _ThetaSlack(_AlongTheta):
    labels = ("θ = ½ log(y/x)", "log₁₀(xy − 1)")
    fixed = "u"
    usual = -0.75
    limits = (-1, 1)
    searched = (-0.9, 0.9)
    window = (-3.0, 3.0, -4.0, 2.0)

    def coordinates(self, points: Points) -> Points:
        return self._theta_slack_u(points)

    def points(self, plane: Curve, fixed: float) -> Points:
        return self._points(np.insert(plane, 2, fixed, axis=-1))

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(window[0] - 1, window[1] + 1, window[2] - 1, window[3] + 1)


class _ThetaU(_AlongTheta):
    labels = ("θ = ½ log(y/x)", "u")
    fixed = "log₁₀(xy − 1)"
    usual = -1.0
    limits = (-15, 12)  # below, xy − 1 is lost in the rounding of xy
    searched = (-3.0, 1.0)
    window = (-3.0, 3.0, -1.0, 1.0)

    def coordinates(self, points: Points) -> Points:
        return self._theta_slack_u(points)[..., [0, 2, 1]]

    def points(self, plane: Curve, fixed: float) -> Points:
        return self._points(np.insert(plane, 1, fixed, axis=-1))

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(window[0] - 1, window[1] + 1, -1, 1)


VIEWS: dict[str, View] = {"xy": _XY(), "polar": _Polar(), "xu": _XU(), "ru": _RU()}
"""The views that a portrait offers."""


class _OfABasin(NamedTuple):
    """A view that a basin offers, with its defaults and the names of its fixed coordinate."""

    view: View
    usual_window: Window
    usual_fixed: float
    fixed_argument: str = "u"
    fixed_in_messages: str = "u"


PLANES = {
    "theta-slack": _OfABasin(_ThetaSlack(), _ThetaSlack.window, _ThetaSlack.usual),
    "x-y": _OfABasin(_XY(), (0.0, 5.0, 0.0, 5.0), _ThetaSlack.usual),
    "theta-u": _OfABasin(_ThetaU(), _ThetaU.window, _ThetaU.usual, "log_slack", "log10(xy - 1)"),
}

_QUANTITIES: dict[str, Callable[[Points], Array]] = {
    "gap": lambda points: points @ (1, 1, -2),
    "r": lambda points: example.to_polar(points)[..., 0],
    "theta": lambda points: example.to_polar(points)[..., 1],
}
CONTOURS = tuple(_QUANTITIES)


class Slice(Plane):
    """The plane of the example on which a view's third coordinate has the value `fixed`."""

    def __init__(self, view: View, fixed: float) -> None:
        self.view = view
        self.fixed = fixed
        self.labels = view.labels
        self.symbols = [label[0] for label in view.labels]

    @property
    def fixed_text(self) -> str:
        return f"{self.view.fixed} = {self.fixed:g}".replace("-", "−")

    def points_inside(self, places: Curve) -> Points:
        """Return (x, y, u) at each place, moved just inside if it is not strictly feasible."""
        return self.view.inside(places, self.fixed)[0]

    def is_interior(self, places: Curve) -> Mask:
        return self.view.inside(places, self.fixed)[1]

    def just_inside(self, places: Curve) -> Curve:
        return self.view.coordinates(self.points_inside(places))[..., :2]

    def boundary(self, window: Window) -> Curve:
        return self.view.feasible(window, self.fixed)

    def is_start(self, places: Curve) -> Mask:
        return accepted(self.starts(places))

    def starts(self, places: Curve) -> Points:
        with np.errstate(all="ignore"):
            return self.view.points(places, self.fixed)

    def rates(self, direction: Direction, centering: float) -> Callable[[Curve], Curve]:
        def rates_at(places: Curve) -> Curve:
            points = self.points_inside(places)
            return self.view.velocity(points, direction.field(points, centering=centering))

        return rates_at

    def quantity(self, name: str, places: Curve) -> Array:
        return _QUANTITIES[name](self.points_inside(places))


def slice_and_grid(
    plane: str, fixed: float | None, window: Sequence[float] | None, size: int | Sequence[int]
) -> tuple[Slice, Grid]:
    """Check the arguments by which a basin names a slice, and lay its grid on that slice."""
    offered = PLANES[check_choice("plane", plane, PLANES)]
    level = offered.usual_fixed if fixed is None else fixed
    level = check_range(offered.fixed_in_messages, level, *offered.view.limits)
    bounds = offered.usual_window if window is None else check_window(window)
    return Slice(offered.view, level), Grid(bounds, checked_shape(size))


def fixed_coordinate(plane: str, fixed: float | None, **by_name: float | None) -> float | None:
    """Return the value given as `fixed`, or by the name of the coordinate that this plane fixes."""
    plane = check_choice("plane", plane, PLANES)
    for name, value in by_name.items():
        if value is None:
            continue
        if name != PLANES[plane].fixed_argument:
            raise InputError(f"{name} is not fixed on the plane {plane}")
        if fixed is not None:
            raise InputError(f"{name} is another name for fixed: give only one of them")
        fixed = value
    return fixed
