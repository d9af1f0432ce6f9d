"""A portrait as plain data. Matplotlib and the explorer both draw it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias, cast

import numpy as np

from flows._internal import AnyRun, Array

Curve: TypeAlias = Annotated[Array, "points 2"]
Window: TypeAlias = tuple[float, float, float, float]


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
        return np.exp(low + unit * (high - low)) if self.log else low + unit * (high - low)

    def grid(self, count: int) -> Annotated[Array, "count count 2"]:
        side = np.linspace(0, 1, count)
        return self.data(np.stack(np.meshgrid(side, side), axis=-1))


def around(points: Curve, margin: float) -> Window:
    low, high = points.min(axis=0), points.max(axis=0)
    spans = np.maximum(high - low, max(0.05 * (high - low).max(), 1e-12 * abs(high).max(), 1e-100))
    (left, bottom), (right, top) = (low + high) / 2 + np.outer([-1, 1], spans * (0.5 + margin))
    return float(left), float(right), float(bottom), float(top)


class Guide(NamedTuple):
    """Curves that help to read a picture."""

    role: str
    """Which look they get: see the plots' table of guides."""
    label: str
    curves: list[Curve]


class Track(NamedTuple):
    run: AnyRun
    path: Curve
    ended: bool = True
    in_bundle: bool = False
    """One of the runs that stand in for the user's own, and are coloured by outcome."""
    off_slice: bool = False
    """Whether it starts on another slice than the one whose field is drawn."""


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
    optimum: Array | None = None
    streamlines: list[Curve] = dataclasses.field(default_factory=list)
    arrows: Arrows | None = None
    guides: list[Guide] = dataclasses.field(default_factory=list)
    inset: Window | None = None
    square: bool = False
    """Whether both axes have the same unit."""
    powers: bool = False
    """Whether the coordinates are decimal logarithms."""
    notes: list[str] = dataclasses.field(default_factory=list)


def magnified(panel: Panel) -> Window | None:
    """A closer look at the jams that are too near the optimum, or their start, to be seen."""
    for mark in (panel.optimum, None):
        shown = []
        for track in panel.tracks:
            pair = np.array([track.path[-1], track.path[0] if mark is None else mark])
            near = np.linalg.norm(np.diff(panel.frame.unit(pair), axis=0)) < (
                0.015 if mark is None else 0.05
            )
            if track.run.outcome == "jammed" and not track.in_bundle and near:
                shown.append(pair)
        if shown:
            points = np.vstack(shown if mark is not None else shown[:1])
            if np.ptp(points, axis=0).max() > 1e-11 * abs(points).max():
                unit = panel.frame.unit(points)
                corners = panel.frame.data(
                    unit.mean(axis=0) + np.ptp(unit, axis=0).max() * np.array([[-1.1], [1.1]])
                )
                return cast(Window, tuple(corners.T.ravel().tolist()))
    return None


def level_curves(grid: Array, values: Array, level: float) -> list[Curve]:
    import contourpy

    lines = contourpy.contour_generator(
        grid[..., 0], grid[..., 1], np.ma.masked_invalid(values)
    ).lines(level)
    return [np.asarray(line) for line in lines]
