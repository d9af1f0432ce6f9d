"""A field on a plane, as streamlines, arrows and nullclines."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry.plane import Plane, kept_parts
from analysis._geometry.scene import Arrows, Curve, Frame, Guide, Panel, level_curves
from flows._numbers.arrays import Array, Integers, Mask
from flows._numbers.libraries import scipy

_CELLS, _ARROWS = 17, 19
"""The cells and the arrows across a picture at density 1. A cell holds at most one streamline."""
_STEP = 0.007
"""A streamline advances by this in the unit square, about half the distance between nodes."""
_MOST_STEPS = 220
"""A streamline takes so many steps to each side of its seed, a little more than the diagonal."""
_FEWEST_POINTS = 25
"""A streamline with no more than these is a stub, and is left out."""
_SHARPEST_TURN = 0.5
"""The cosine of a turn within half a step that only happens at a rest point."""
_NEGLIGIBLE_RATE = 1e-9
_FULL_LENGTH_QUANTILE = 0.7
"""Arrows faster than this share of them all have one length, or a few would dwarf the rest."""
# In units of the spacing of the arrows:
_LONGEST_ARROW = 0.85
_CLEAR_OF_BOUNDARY = 0.65
_SPACING_ON_BOUNDARY = 1.1
_LONGEST_BOUNDARY = 1e4
"""Arrows follow a boundary for so many window widths. A close-up's polygon reaches far outside."""


def _cell_centres(columns: int, rows: int) -> Curve:
    across = (np.arange(columns) + 0.5) / columns
    up = (np.arange(rows) + 0.5) / rows
    return np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)


def _from_middle(unit: Curve) -> Array:
    """Return the distance from the middle of the unit square, which is ½ all along its edges."""
    return abs(unit - 0.5).max(axis=-1)


class PlaneField:
    """A direction's field on the feasible part of a plane, within a frame."""

    def __init__(self, plane: Plane, rates: Callable[[Curve], Curve], frame: Frame) -> None:
        self.plane = plane
        self.rates = rates
        self.frame = frame
        self.nodes = plane.nodes

    def velocity(self, places: Curve) -> Curve:
        """Return the rates in the frame's unit square."""
        window = self.frame.window
        left, right, bottom, top = np.log(window) if self.frame.log else window
        with np.errstate(all="ignore"):
            velocity = self.rates(places)
            if self.frame.log:
                velocity = velocity / places  # (log x)′ = x′/x
            return velocity / (right - left, top - bottom)

    @functools.cached_property
    def _sampled(self) -> Array:
        return self.velocity(self.frame.grid(self.nodes))

    def nullclines(self) -> list[list[Curve]]:
        """Return the curves on which each coordinate is at rest."""
        grid = self.frame.grid(self.nodes)
        found = []
        for k in range(2):
            curves = level_curves(grid, self._sampled[..., k], 0)
            parts = [part for each in curves for part in kept_parts(each, self._is_a_zero(each, k))]
            found.append(self.plane.clipped(parts))
        return found

    def _is_a_zero(self, curve: Curve, k: int) -> Mask:
        """Say where a change of sign is through 0. Towards a pole the rate grows instead."""
        in_nodes = (self.frame.unit(curve) * (self.nodes - 1)).round(9).clip(0, self.nodes - 1)
        ends = (rounded(in_nodes).astype(int).T for rounded in (np.floor, np.ceil))
        at_nodes = np.array([abs(self._sampled[rows, columns, k]) for columns, rows in ends])
        allowed = at_nodes.min(axis=0) + _NEGLIGIBLE_RATE * at_nodes.max(axis=0)
        return abs(self.velocity(curve)[:, k]) <= allowed

    def streamlines(self, density: float) -> list[Curve]:
        """Trace curves from a lattice of seeds, each cut off where it enters another's cell."""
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
        """Return points at equal distances along the field from each seed, and NaN once it ends.

        This is the midpoint rule for p′ = v(p)/|v(p)|, with v interpolated between the nodes.
        """
        sampled = np.where(np.isfinite(self._sampled), self._sampled, np.nan)

        def heading(at: Curve) -> Curve:
            columns, rows = np.nan_to_num(at).T * (self.nodes - 1)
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
            shown = self.plane.is_interior(self.frame.data(paths)) & (_from_middle(paths) <= 0.5)
        return np.where(shown[..., None], paths, np.nan)

    def arrows(self, density: float, aspect: float) -> Arrows:
        """Place arrows on a grid and along the boundary, as long as the root of the speed.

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
        # The boundary has arrows of its own, which these keep clear of.
        corners = np.array(list(itertools.product((-1, 1), repeat=2))) / (columns, rows)
        around = self.frame.data(grid[:, None] + _CLEAR_OF_BOUNDARY * corners)
        return self.frame.data(grid[self.plane.is_interior(around).all(axis=1)])

    def _boundary_tails(self, count: int, aspect: float) -> Curve:
        """Return places along the boundary, where the paper's argument is and a grid has none."""
        polygon = self.frame.unit(self.plane.boundary(self.frame.window))
        closed = np.vstack([polygon, polygon[:1]])
        sides = np.diff(closed, axis=0)
        arc_length = np.append(0, np.cumsum(np.hypot(sides[:, 0], sides[:, 1] * aspect)))
        marks = np.arange(0, min(arc_length[-1], _LONGEST_BOUNDARY), _SPACING_ON_BOUNDARY / count)
        places = np.transpose([np.interp(marks, arc_length, each) for each in closed.T])
        places = places[_from_middle(places) < 0.49]  # not on the frame itself
        return self.plane.just_inside(self.frame.data(places))


class FieldOptions(NamedTuple):
    """How a field is shown."""

    field: str = "streamlines"
    density: float = 1.0
    nullclines: bool = False
    contours: Sequence[str] = ()


def add_field(panel: Panel, field: PlaneField, options: FieldOptions, aspect: float) -> None:
    """Add a field to a panel whose height over width is `aspect`, with its nullclines if wanted."""
    if options.field == "streamlines":
        panel.streamlines = field.streamlines(options.density)
    elif options.field == "arrows":
        panel.arrows = field.arrows(options.density, aspect)
    if options.nullclines:
        symbols = field.plane.symbols
        for role, symbol, curves in zip(("across", "up"), symbols, field.nullclines(), strict=True):
            panel.guides.append(Guide(role, f"Δ{symbol} = 0", curves))
