"""A field on a slice of the example, as streamlines, arrows and nullclines."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from analysis._geometry.scene import Arrows, Curve, Frame, level_curves
from analysis._geometry.views import View
from flows._internal import Array, Points, scipy

_NODES = 81
_ARROWS = 19


class Slice:
    def __init__(self, field: Callable[[Points], Points], view: View, fixed: float, frame: Frame):
        self.field, self.view, self.fixed, self.frame = field, view, fixed, frame

    def velocity(self, plane: Curve) -> Curve:
        """In the unit square. Outside the region it is as just inside, so curves reach the edge."""
        points, _ = self.view.inside(plane, self.fixed)
        left, right, bottom, top = (
            np.log(self.frame.window) if self.frame.log else self.frame.window
        )
        with np.errstate(all="ignore"):
            velocity = self.view.velocity(points, self.field(points))
            return (velocity / plane if self.frame.log else velocity) / (right - left, top - bottom)

    @functools.cached_property
    def _sampled(self) -> Array:
        return self.velocity(self.frame.grid(_NODES))

    def clipped(self, curves: Iterable[Curve]) -> list[Curve]:
        """The parts of curves that are in the interior."""
        parts = []
        for curve in curves:
            inside = self.view.inside(curve, self.fixed)[1]
            cuts = np.flatnonzero(np.diff(inside)) + 1
            parts += [
                part
                for part, keep in zip(np.split(curve, cuts), np.split(inside, cuts), strict=True)
                if keep[0] and len(part) > 1
            ]
        return parts

    def nullclines(self) -> list[list[Curve]]:
        grid = self.frame.grid(_NODES)
        return [self.clipped(level_curves(grid, self._sampled[..., k], 0)) for k in range(2)]

    def streamlines(self, density: float) -> list[Curve]:
        """Curves from a lattice of seeds, each cut off where it enters a cell that another has."""
        cells = max(round(17 * density), 3)
        side = (np.arange(cells) + 0.5) / cells
        seeds = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
        seeds = seeds[np.argsort(-abs(seeds - 0.5).max(axis=1), kind="stable")]
        taken, lines = np.zeros((cells, cells), bool), []
        for halves in zip(*(self._followed(seeds, step) for step in (-0.007, 0.007)), strict=True):
            parts, own = [], []
            for half in halves:
                index = np.minimum(np.nan_to_num(half) * cells, cells - 1).astype(int)
                stop = np.isnan(half[:, 0]) | taken[*index.T]
                count = int(np.append(stop, True).argmax())
                parts.append(half[:count])
                own.append(index[:count])
            if sum(map(len, parts)) > 25:
                taken[*np.vstack(own).T] = True
                lines.append(self.frame.data(np.vstack([parts[0][:0:-1], parts[1]])))
        return lines

    def _followed(self, seeds: Curve, step: float) -> Array:
        """For each seed, points at equal distances along the field; NaN once it has ended."""

        def heading(at: Curve) -> Curve:
            nodes = np.nan_to_num(at).T[::-1] * (_NODES - 1)
            parts = [
                scipy.ndimage.map_coordinates(sampled[..., k], nodes, order=1, mode="nearest")
                for k in range(2)
            ]
            return np.transpose(parts / np.hypot(*parts))

        path, last = [seeds], np.zeros_like(seeds)
        with np.errstate(all="ignore"):
            sampled = np.where(np.isfinite(self._sampled), self._sampled, np.nan)
            for _ in range(220):
                move = heading(path[-1] + step / 2 * (first := heading(path[-1])))
                at_rest = ((move * last).sum(axis=1) < 0) | ((move * first).sum(axis=1) < 0.5)
                path.append(np.where(at_rest[:, None], np.nan, path[-1] + step * move))
                last = move
            paths = np.stack(path, axis=1)
            inside = self.view.inside(self.frame.data(paths), self.fixed)[1]
        return np.where((inside & (abs(paths - 0.5).max(axis=-1) <= 0.5))[..., None], paths, np.nan)

    def arrows(self, density: float, shape: float) -> Arrows:
        """On a grid and along the boundary, their length growing with the root of the speed.

        `shape` is the picture's height over its width.
        """
        count = max(round(_ARROWS * density), 3)
        across, up = ((np.arange(n) + 0.5) / n for n in (count, max(round(count * shape), 4)))
        grid = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
        clear = self.view.inside(
            self.frame.data(grid - (0.65 / count, 0.65 / len(up))), self.fixed
        )[1]
        clear &= self.view.inside(self.frame.data(grid), self.fixed)[1]
        # The paper's argument is about the field on the boundary, which a grid would miss.
        edge = self.frame.unit(self.view.feasible(self.frame.window, self.fixed))
        edge = np.vstack([edge, edge[:1]])
        length = np.append(0, np.cumsum(np.hypot(*(np.diff(edge, axis=0) * (1, shape)).T)))
        marks = np.arange(0, min(length[-1], 1e4), 1.1 / count)
        rim = np.transpose([np.interp(marks, length, each) for each in edge.T])
        rim = self.frame.data(rim[abs(rim - 0.5).max(axis=1) < 0.49])
        rim = self.view.coordinates(self.view.inside(rim, self.fixed)[0])[:, :2]
        tails = np.vstack([self.frame.data(grid[clear]), rim])
        velocity = self.velocity(tails)
        speed = np.hypot(*(velocity * (1, shape)).T)
        shown = np.isfinite(speed) & (speed > 0)
        tails, velocity, speed = tails[shown], velocity[shown], speed[shown]
        size = np.sqrt(np.minimum(speed / np.quantile(speed, 0.7), 1)) if len(speed) else speed
        heads = self.frame.unit(tails) + velocity * (size * 0.85 / count / speed)[:, None]
        return Arrows(tails, self.frame.data(heads) - tails)
