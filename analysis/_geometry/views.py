"""Planes through the example. Each shows two coordinates, and a slice fixes the third."""

import math
from abc import ABC, abstractmethod

import numpy as np

from analysis._geometry.scene import Curve, Frame, Window
from flows import example
from flows._internal import Array, Mask, Number, Points

_INSIDE = 1 + 1e-9


class View(ABC):
    labels: tuple[str, str]
    fixed: str
    usual: float
    """The fixed coordinate, when no run suggests one."""
    limits: tuple[float, float]

    @abstractmethod
    def coordinates(self, points: Points) -> Points:
        """Across, up, and the coordinate that a slice fixes."""

    @abstractmethod
    def points(self, plane: Curve, fixed: float) -> Points: ...
    @abstractmethod
    def feasible(self, window: Window, fixed: float) -> Curve: ...
    @abstractmethod
    def frame(self, shown: Curve, fixed: float) -> Frame:
        """Wide enough for these points."""

    def inside(self, plane: Curve, fixed: float) -> tuple[Points, Mask]:
        """The points of a slice, with those outside moved just inside; and which were inside."""
        with np.errstate(all="ignore"):
            points = self.points(plane, fixed)
            inside = np.asarray(example.in_F(points, interior=True))
        primal = np.maximum(points[..., :2], 1e-6)
        primal *= np.maximum(_INSIDE / np.sqrt(primal.prod(axis=-1, keepdims=True)), 1)
        moved = np.concatenate([primal, points[..., 2:].clip(-1 / _INSIDE, 1 / _INSIDE)], axis=-1)
        return np.where(inside[..., None], points, moved), inside

    def velocity(self, points: Points, field: Points) -> Curve:
        """The field's shadow in the plane, by a complex step."""
        return self.coordinates(points + 1e-100j * field)[..., :2].imag * 1e100


def _polar(points: Points) -> tuple[Array, Array]:
    return np.sqrt(points[..., 0] * points[..., 1]), np.log(points[..., 1] / points[..., 0]) / 2


def _from_polar(r: Number, theta: Number, u: Number) -> Points:
    return np.stack(np.broadcast_arrays(r * np.exp(-theta), r * np.exp(theta), u), axis=-1)


def _box(left: float, right: float, bottom: float, top: float) -> Curve:
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])


class _XY(View):
    labels, fixed, usual, limits = ("x", "y"), "u", -0.5, (-1, 1)

    def coordinates(self, points: Points) -> Points:
        return points

    def points(self, plane: Curve, fixed: float) -> Points:
        return np.insert(plane, 2, fixed, axis=-1)

    def feasible(self, window: Window, fixed: float) -> Curve:
        far = 3 * max(*np.abs(window), 1)
        # More points in the window, which may be a close look at the boundary.
        x = np.union1d(np.geomspace(1 / far, far, 600), np.linspace(*window[:2], 200).clip(1 / far))
        return np.vstack([np.c_[x, 1 / x], (far, far)])

    def frame(self, shown: Curve, fixed: float) -> Frame:
        top = 1.08 * shown.max(initial=3.7)
        if top < 13:
            return Frame((0, top, 0, top))
        low = shown.min(initial=0.5) / 2  # on even axes such a run would lie along one of them
        return Frame((low, 2 * top, low, 2 * top), log=True)


class _Polar(View):
    labels, fixed, usual, limits = ("θ = ½ log(y/x)", "r = √(xy)"), "u", -0.5, (-1, 1)

    def coordinates(self, points: Points) -> Points:
        return np.stack([*_polar(points)[::-1], points[..., 2]], axis=-1)

    def points(self, plane: Curve, fixed: float) -> Points:
        return _from_polar(plane[..., 1], plane[..., 0], fixed)

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(window[0] - 1, window[1] + 1, 1, window[3] + 2)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        across, up = 1.08 * abs(np.vstack([shown, (1.6, 1.9)])).max(axis=0)
        return Frame((-across, across, 1 - 0.08 * (up - 1), up))


class _XU(View):
    labels, fixed, usual, limits = ("x", "u"), "y", 3.0, (0, math.inf)

    def coordinates(self, points: Points) -> Points:
        return points[..., [0, 2, 1]]

    def points(self, plane: Curve, fixed: float) -> Points:
        return np.insert(plane, 1, fixed, axis=-1)

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(1 / fixed, max(window[1], 1 / fixed) + 1, -1, 1)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        return Frame((0, 1.08 * shown[:, 0].max(initial=max(2.2, 2 / fixed)), -1.1, 1.1))


class _RU(View):
    labels, fixed, usual, limits = ("r = √(xy)", "u"), "θ", 1.0, (-20, 20)

    def coordinates(self, points: Points) -> Points:
        r, theta = _polar(points)
        return np.stack([r, points[..., 2], theta], axis=-1)

    def points(self, plane: Curve, fixed: float) -> Points:
        return _from_polar(plane[..., 0], fixed, plane[..., 1])

    def feasible(self, window: Window, fixed: float) -> Curve:
        return _box(1, window[1] + 2, -1, 1)

    def frame(self, shown: Curve, fixed: float) -> Frame:
        right = 1.08 * shown[:, 0].max(initial=1.9)
        return Frame((1 - 0.08 * (right - 1), right, -1.1, 1.1))


VIEWS: dict[str, View] = {"xy": _XY(), "polar": _Polar(), "xu": _XU(), "ru": _RU()}
