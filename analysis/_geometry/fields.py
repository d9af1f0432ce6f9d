"""A field on a slice of the example, as streamlines, arrows and nullclines."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from analysis._geometry.scene import Arrows, Curve, Frame, level_curves
from analysis._geometry.views import View
from flows._support import Array, Integers, Mask, Points, scipy

_NODES = 81
"""Along each axis. The field is evaluated there, and interpolated for the streamlines."""
_CELLS, _ARROWS = 17, 19
"""Across the picture at density 1. A cell holds at most one streamline."""
_STEP = 0.007
"""Along a streamline, in the unit square: about half the distance between nodes."""
_MOST_STEPS = 220
"""To each side of a seed: a little more than the diagonal."""
_FEWEST_POINTS = 25
"""A streamline with no more than these is a stub, and is left out."""
_SHARPEST_TURN = 0.5
"""The cosine of a turn within half a step that only happens at a rest point."""
_FULL_LENGTH_QUANTILE = 0.7
"""Arrows faster than this share of them all have one length, or a few would dwarf the rest."""
# In units of the spacing of the arrows:
_LONGEST_ARROW = 0.85
_CLEAR_OF_BOUNDARY = 0.65
_SPACING_ON_BOUNDARY = 1.1
_LONGEST_BOUNDARY = 1e4
"""In widths of the window. A close-up's polygon reaches very far outside it."""


def _cell_centres(columns: int, rows: int) -> Curve:
    across = (np.arange(columns) + 0.5) / columns
    up = (np.arange(rows) + 0.5) / rows
    return np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)


def _from_middle(unit: Curve) -> Array:
    """The distance from the middle of the unit square, which is ½ all along its edges."""
    return abs(unit - 0.5).max(axis=-1)


class Slice:
    """A field on the plane of `view` where the third coordinate is `fixed`."""

    def __init__(self, field: Callable[[Points], Points], view: View, fixed: float, frame: Frame):
        self.field = field
        self.view = view
        self.fixed = fixed
        self.frame = frame

    def velocity(self, plane: Curve) -> Curve:
        """In the unit square. Outside the region it is as just inside, so curves reach the edge."""
        points, _ = self.view.inside(plane, self.fixed)
        window = self.frame.window
        left, right, bottom, top = np.log(window) if self.frame.log else window
        with np.errstate(all="ignore"):
            velocity = self.view.velocity(points, self.field(points))
            if self.frame.log:
                velocity = velocity / plane  # (log x)′ = x′/x
            return velocity / (right - left, top - bottom)

    def _is_interior(self, plane: Curve) -> Mask:
        return self.view.inside(plane, self.fixed)[1]

    @functools.cached_property
    def _sampled(self) -> Array:
        return self.velocity(self.frame.grid(_NODES))

    def clipped(self, curves: Iterable[Curve]) -> list[Curve]:
        """The parts of curves that are in the interior."""
        parts = []
        for curve in curves:
            inside = self._is_interior(curve)
            crossings = np.flatnonzero(np.diff(inside)) + 1
            for piece in np.split(np.arange(len(curve)), crossings):
                if len(piece) > 1 and inside[piece[0]]:
                    parts.append(curve[piece])
        return parts

    def nullclines(self) -> list[list[Curve]]:
        grid = self.frame.grid(_NODES)
        return [self.clipped(level_curves(grid, self._sampled[..., k], 0)) for k in range(2)]

    def streamlines(self, density: float) -> list[Curve]:
        """Curves from a lattice of seeds, each cut off where it enters a cell that another has."""
        cells = max(round(_CELLS * density), 3)
        seeds = _cell_centres(cells, cells)
        seeds = seeds[np.argsort(-_from_middle(seeds), kind="stable")]  # the outermost first
        taken = np.zeros((cells, cells), bool)

        def cells_of(path: Curve) -> tuple[Integers, Integers]:
            columns, rows = np.minimum(np.nan_to_num(path) * cells, cells - 1).astype(int).T
            return columns, rows

        def until_stopped(path: Curve) -> Curve:
            stops = np.isnan(path[:, 0]) | taken[cells_of(path)]
            return path[: stops.argmax()] if stops.any() else path

        lines = []
        backwards, forwards = self._followed(seeds, -_STEP), self._followed(seeds, _STEP)
        for behind, ahead in zip(backwards, forwards, strict=True):
            behind, ahead = until_stopped(behind), until_stopped(ahead)
            if len(behind) + len(ahead) > _FEWEST_POINTS:
                line = np.vstack([behind[:0:-1], ahead])  # both begin with the seed
                taken[cells_of(line)] = True
                lines.append(self.frame.data(line))
        return lines

    def _followed(self, seeds: Curve, step: float) -> Array:
        """For each seed, points at equal distances along the field; NaN once it has ended.

        This is the midpoint rule for p′ = v(p)/|v(p)|, with v interpolated between the nodes.
        """
        sampled = np.where(np.isfinite(self._sampled), self._sampled, np.nan)

        def heading(at: Curve) -> Curve:
            columns, rows = np.nan_to_num(at).T * (_NODES - 1)
            across, up = (
                scipy.ndimage.map_coordinates(component, [rows, columns], order=1, mode="nearest")
                for component in np.moveaxis(sampled, -1, 0)
            )
            return np.c_[across, up] / np.hypot(across, up)[:, None]

        path = [seeds]
        last_heading = np.zeros_like(seeds)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                here = heading(path[-1])
                midway = heading(path[-1] + step / 2 * here)
                turns_back = (midway * last_heading).sum(axis=1) < 0
                turns_sharply = (midway * here).sum(axis=1) < _SHARPEST_TURN
                at_rest = turns_back | turns_sharply
                path.append(np.where(at_rest[:, None], np.nan, path[-1] + step * midway))
                last_heading = midway
            paths = np.stack(path, axis=1)
            shown = self._is_interior(self.frame.data(paths)) & (_from_middle(paths) <= 0.5)
        return np.where(shown[..., None], paths, np.nan)

    def arrows(self, density: float, aspect: float) -> Arrows:
        """On a grid and along the boundary, their length growing with the root of the speed.

        `aspect` is the picture's height over its width.
        """
        count = max(round(_ARROWS * density), 3)
        tails = np.vstack([self._inner_tails(count, aspect), self._boundary_tails(count, aspect)])
        velocity = self.velocity(tails)
        speed = np.hypot(velocity[:, 0], velocity[:, 1] * aspect)
        moving = np.isfinite(speed) & (speed > 0)
        tails, velocity, speed = tails[moving], velocity[moving], speed[moving]
        if not moving.any():
            return Arrows(tails, velocity)
        size = np.sqrt(np.minimum(speed / np.quantile(speed, _FULL_LENGTH_QUANTILE), 1))
        length = size * _LONGEST_ARROW / count
        heads = self.frame.unit(tails) + velocity * (length / speed)[:, None]
        return Arrows(tails, self.frame.data(heads) - tails)

    def _inner_tails(self, columns: int, aspect: float) -> Curve:
        rows = max(round(columns * aspect), 4)
        grid = _cell_centres(columns, rows)
        # The boundary is below and to the left, and has arrows of its own.
        towards_boundary = grid - (_CLEAR_OF_BOUNDARY / columns, _CLEAR_OF_BOUNDARY / rows)
        tails = self.frame.data(grid)
        clear = self._is_interior(tails) & self._is_interior(self.frame.data(towards_boundary))
        return tails[clear]

    def _boundary_tails(self, count: int, aspect: float) -> Curve:
        """The paper's argument is about the field on the boundary, which a grid would miss."""
        polygon = self.frame.unit(self.view.feasible(self.frame.window, self.fixed))
        closed = np.vstack([polygon, polygon[:1]])
        sides = np.diff(closed, axis=0)
        arc_length = np.append(0, np.cumsum(np.hypot(sides[:, 0], sides[:, 1] * aspect)))
        marks = np.arange(0, min(arc_length[-1], _LONGEST_BOUNDARY), _SPACING_ON_BOUNDARY / count)
        places = np.transpose([np.interp(marks, arc_length, each) for each in closed.T])
        places = places[_from_middle(places) < 0.49]  # not on the frame itself
        just_inside, _ = self.view.inside(self.frame.data(places), self.fixed)
        return self.view.coordinates(just_inside)[:, :2]
