"""A plane through one side of a problem, and the feasible region's section by it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry.scene import Curve, Frame, Window, around
from flows import InputError
from flows._numbers.arrays import Array
from flows._sdp.starting.plane import Side, SidePlane

_RAYS, _FEW_RAYS = 360, 60
_LARGE_PROBLEM = 3000
"""Entries of a slack, from which the eigenvalues for a ray at each degree take seconds."""
_CLOSE_UP_RADIUS = 0.75
"""Of a circle that goes around the whole of a close-up, in units of its side: over √2/2."""
_FARTHEST = 50
"""Windows away, where a ray that does not leave the region is cut off."""
_WORTH_SHOWING_WHOLE = 12
"""A region that is up to so many times as wide as the runs is shown whole."""
_LONGEST_CHORD = 0.004
"""Of the window: a pixel or two. A longer chord across a corner would visibly cut it off."""
_REFINEMENTS = 6
_INDEPENDENT = 1e-8
"""Two entries whose moves along the region have a smaller Gram determinant span no plane."""
_ON_THE_LINE = 1e-9
"""Runs that swing by less than this share of their length keep to one line."""


class Section(NamedTuple):
    """The plane of the vectors origin + (a, b) @ axes. A vector's own (a, b) is its projection."""

    origin: Array
    axes: Array
    functionals: Array
    labels: tuple[str, str]
    symbols: tuple[str, str]
    """They are short names for the two coordinates."""
    description: str = ""
    """It completes "The plane passes …", and is empty if the plane holds the whole region."""

    def project(self, vectors: Array) -> Curve:
        return (vectors - self.origin) @ self.functionals.T

    def through(self, side: Side, inside: Array) -> SidePlane | None:
        """Return the plane around the projection of a vector, if that is an interior point."""
        try:
            return SidePlane(side, self.origin, self.axes, self.project(inside))
        except np.linalg.LinAlgError:
            return None


def _label(side: Side, i: int, j: int) -> str:
    if side.name == "dual":
        return f"$u_{{{i + 1}}}$"
    return f"$X_{{{i + 1}{',' * (side.problem.n > 9)}{j + 1}}}$"


def _along_entries(side: Side, entries: Sequence[tuple[int, int]]) -> Section | None:
    """Return the plane through the start on which these entries vary with the least other change.

    A single entry gives a line, whose second axis is 0. Return None if the equations tie them.
    """
    F = np.array([side.entry(i, j) for i, j in entries])
    moves = side.along_the_region(F * side.units)
    gram = moves @ F.T
    if np.linalg.det(gram / (F @ side.units)) < _INDEPENDENT:
        return None
    axes = np.linalg.solve(gram, moves)
    start = side.vector(side.held)
    origin = start - (F @ start) @ axes
    across, up, *_ = [*(_label(side, i, j) for i, j in entries), "gap"]
    padding = ((0, 2 - len(entries)), (0, 0))
    description = "through the start" if side.dimension > 2 else ""
    return Section(
        origin, np.pad(axes, padding), np.pad(F, padding), (across, up), (across, up), description
    )


def coordinate_section(side: Side, entries: Sequence[int] | None) -> Section:
    """Return the plane of two entries of u, or of X's diagonal, which count from 1.

    By default they are the first that serve as coordinates of a region with one or two dimensions.
    """
    if entries:
        if section := _along_entries(side, [(k - 1, k - 1) for k in entries]):
            return section
        raise InputError(f"the constraints do not let the entries {list(entries)} vary separately")
    n = side.problem.n if side.name == "primal" else side.problem.m
    chosen: list[tuple[int, int]] = []
    for entry in itertools.chain(
        zip(range(n), range(n), strict=True), itertools.combinations(range(n), 2)
    ):
        if section := _along_entries(side, [*chosen, entry]):
            chosen.append(entry)
            if len(chosen) == side.dimension:
                return section
    raise InputError(f"the constraints of {side.problem.name} leave X no room to move")


def telling_section(side: Side, optimum: Array, others: Array, third_point: str) -> Section:
    """Return the plane through the start and the optimum that comes nearest to other vectors."""
    start, units = side.vector(side.held), side.units

    def in_units(changes: Array) -> Array:
        return side.along_the_region(changes) / units

    anywhere = in_units(side.some_vectors(2) * units)
    [along] = in_units((optimum - start)[None]) if (optimum != start).any() else anywhere[:1]
    along = along / np.linalg.norm(along)

    # The second axis is the principal direction of what is left of the offsets across the first.
    offsets = in_units(others - start)
    length = np.linalg.norm(offsets, axis=1).max()
    offsets = offsets - np.outer(offsets @ along, along)
    description = f"through the start, the optimum and {third_point}"
    if np.linalg.norm(offsets, axis=1).max() <= _ON_THE_LINE * length:
        offsets = anywhere[1:] - np.outer(anywhere[1:] @ along, along)
        description = "through the start and the optimum"
    across = np.linalg.svd(offsets, full_matrices=False).Vh[0]
    across *= 1 if (offsets @ across).sum() >= 0 else -1

    name = "X" if side.name == "primal" else "u"
    labels = f"{name}, from the start to the optimum", f"{name}, at right angles"
    axes = np.array([along, across])
    return Section(
        start + ((optimum - start) / units @ along) * along * units,
        axes * units,
        axes / units,
        labels,
        ("(across)", "(up)"),
        description,
    )


def usual_window(plane: SidePlane, shown: Curve, is_square: bool = False) -> Window:
    """Return a window on the whole region if it is not too large, and else on these points.

    With `is_square`, a window on the points is as high as it is wide.
    """
    units = plane.units
    shown, margin = shown / units, 0.25
    side = np.ptp(shown, axis=0).max() or 1.0
    edge = feasible_polygon(plane, (0, side * units[0], 0, side * units[1]), None) / units
    if np.ptp(edge, axis=0).max() < _WORTH_SHOWING_WHOLE * side:
        shown, margin = np.vstack([edge, shown]), 0.05
    elif is_square:
        middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
        shown = np.array([middle - side / 2, middle + side / 2])
    left, right, bottom, top = (around(shown, margin) * units.repeat(2)).tolist()
    return left, right, bottom, top


def feasible_polygon(plane: SidePlane, window: Window, close_up: Window | None) -> Curve:
    """Return the region's edge, which is where the rays from one interior point leave it."""
    left, right, bottom, top = window
    size = np.array([right - left, top - bottom])

    def exits(rays: Curve) -> Curve:
        least_rates = np.linalg.norm(rays / size, axis=1) * (1 / _FARTHEST)
        return rays / np.maximum(plane.exit_rates(rays), least_rates)[:, None]

    def by_angle(edge: Curve) -> Curve:
        angles = np.arctan2(*(edge / size).T)
        return edge[np.argsort(angles)]

    count = _RAYS if plane.entries < _LARGE_PROBLEM else _FEW_RAYS
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    circle = np.c_[turns.real, turns.imag]
    rays = circle * size
    if close_up:
        around_close_up = Frame(close_up).data(0.5 + _CLOSE_UP_RADIUS * circle)
        rays = np.vstack([rays, around_close_up - plane.inside])

    edge = by_angle(exits(rays))
    for _ in range(_REFINEMENTS):
        neighbours = np.roll(edge, 1, axis=0)
        too_long = np.linalg.norm((neighbours - edge) / size, axis=1) > _LONGEST_CHORD
        middles = (edge + neighbours)[too_long] / 2
        if len(middles):  # those near the window come first
            nearest = np.argsort(np.linalg.norm(middles / size, axis=1))[:count]
            edge = by_angle(np.vstack([edge, exits(middles[nearest])]))
    return plane.inside + edge
