"""A portrait as plain data. Matplotlib and the explorer both draw it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from flows._core.results import AnyRun
from flows._numbers.arrays import Array
from flows._numbers.rest_points import Stability

Curve: TypeAlias = Annotated[Array, "points 2"]
Window: TypeAlias = tuple[float, float, float, float]
"""A window is given by its left, right, bottom and top."""

_NARROWEST = 0.05
"""A window's short side is at least this share of its long one, so points on a line have room."""
_ROUNDING = 1e-12
"""Matplotlib cannot tell apart the ends of an axis whose relative distance is below this."""
_LEAST_SPAN = 1e-100
"""A window around the origin alone is this wide."""
_HIDDEN_BY_OPTIMUM, _HIDDEN_BY_START = 0.05, 0.015
"""A jam seems to lie on the optimum, or on its own start, within these shares of the window."""
_LEAST_CLOSE_UP = 10 * _ROUNDING
_CLOSE_UP_ROOM = 1.1
"""A close-up reaches this many times the spread of its points to each side of their mean."""


class Frame(NamedTuple):
    """A window, and the map between it and the unit square."""

    window: Window
    log: bool = False

    def _corners(self) -> Array:
        corners = np.reshape(self.window, (2, 2)).T
        return np.log(corners) if self.log else corners

    def unit(self, points: Curve) -> Curve:
        low, high = self._corners()
        with np.errstate(all="ignore"):
            return ((np.log(points) if self.log else points) - low) / (high - low)

    def data(self, unit: Curve) -> Curve:
        low, high = self._corners()
        points = low + unit * (high - low)
        return np.exp(points) if self.log else points

    def grid(self, count: int) -> Annotated[Array, "count count 2"]:
        side = np.linspace(0, 1, count)
        return self.data(np.stack(np.meshgrid(side, side), axis=-1))


class Limits(NamedTuple):
    """What the user has fixed of a window: both axes, one or neither."""

    across: tuple[float, float] | None = None
    up: tuple[float, float] | None = None
    log: bool = False

    @classmethod
    def of(cls, window: Window) -> Limits:
        return cls(window[:2], window[2:])

    def over(self, usual: Frame) -> Frame:
        """Return the frame with these limits, and the usual ones where none is fixed."""
        if not self.across and not self.up:
            return usual
        left, right = sorted(self.across or usual.window[:2])
        bottom, top = sorted(self.up or usual.window[2:])
        return Frame((left, right, bottom, top), self.log and min(left, bottom) > 0)


def around(points: Curve, margin: float) -> Window:
    """Return a window around the points, with this share of their span spare on each side."""
    low, high = points.min(axis=0), points.max(axis=0)
    least_span = max(_NARROWEST * (high - low).max(), _ROUNDING * abs(high).max(), _LEAST_SPAN)
    half_spans = np.maximum(high - low, least_span) * (0.5 + margin)
    middle = (low + high) / 2
    return _window_between(middle - half_spans, middle + half_spans)


def _window_between(lower_left: Array, upper_right: Array) -> Window:
    left, bottom = lower_left.tolist()
    right, top = upper_right.tolist()
    return left, right, bottom, top


class Guide(NamedTuple):
    """Curves that help to read a picture."""

    role: str
    """Which look they get: see the plots' table of guides."""
    label: str
    curves: list[Curve]


class Mark(NamedTuple):
    """Where an event of this name fired."""

    name: str
    place: Array


class Track(NamedTuple):
    """A run, and its path in the coordinates of a panel."""

    run: AnyRun
    path: Curve
    ended: bool = True
    in_bundle: bool = False
    """Whether the run stands in for the user's own, and is coloured by its outcome."""
    off_slice: bool = False
    """Whether it starts on another slice than the one whose field is drawn."""
    events: tuple[Mark, ...] = ()


class RestPoint(NamedTuple):
    """An equilibrium of the field in all three coordinates, projected onto the panel."""

    stability: Stability
    label: str
    place: Array


class Arrows(NamedTuple):
    tails: Curve
    vectors: Curve


@dataclass
class Panel:
    title: str
    labels: tuple[str, str]
    frame: Frame
    tracks: list[Track]
    feasible: Curve | None = None
    """A polygon, which may reach past the window. All else is infeasible."""
    is_a_section: bool = False
    """Whether the runs leave the plane, so that a projection outside the polygon is feasible."""
    optimum: Array | None = None
    streamlines: list[Curve] = dataclasses.field(default_factory=list)
    arrows: Arrows | None = None
    guides: list[Guide] = dataclasses.field(default_factory=list)
    rest_points: list[RestPoint] = dataclasses.field(default_factory=list)
    inset: Window | None = None
    """A part of the window that is shown again, magnified."""
    square: bool = False
    """Whether both axes have the same unit."""
    powers: bool = False
    """Whether the coordinates are decimal logarithms."""
    notes: list[str] = dataclasses.field(default_factory=list)


def magnified(panel: Panel) -> Window | None:
    """Return a close-up of the jams that are too near the optimum, or their start, to be seen."""
    jams = [
        track.path
        for track in panel.tracks
        if track.run.outcome == "jammed" and not track.in_bundle
    ]

    def close(pairs: list[Curve], within: float) -> list[Curve]:
        unit = panel.frame.unit
        return [pair for pair in pairs if np.linalg.norm(np.diff(unit(pair), axis=0)) < within]

    if panel.optimum is not None:
        hidden = close([np.array([path[-1], panel.optimum]) for path in jams], _HIDDEN_BY_OPTIMUM)
        if hidden and (window := _close_up(panel.frame, np.vstack(hidden))):
            return window
    hidden = close([np.array([path[-1], path[0]]) for path in jams], _HIDDEN_BY_START)
    return _close_up(panel.frame, hidden[0]) if hidden else None


def _close_up(frame: Frame, points: Curve) -> Window | None:
    """Return a window of the frame's shape around the points, unless only rounding parts them."""
    if np.ptp(points, axis=0).max() <= _LEAST_CLOSE_UP * abs(points).max():
        return None
    unit = frame.unit(points)
    middle = unit.mean(axis=0)
    reach = np.ptp(unit, axis=0).max() * _CLOSE_UP_ROOM
    return _window_between(frame.data(middle - reach), frame.data(middle + reach))


def level_curves(grid: Array, values: Array, level: float) -> list[Curve]:
    import contourpy

    x, y = grid[..., 0], grid[..., 1]
    contours = contourpy.contour_generator(x, y, np.ma.masked_invalid(values))
    return [np.asarray(line) for line in contours.lines(level)]
