"""A plane in the space of the dual vector u, and the feasible region's section by it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry.scene import Curve, Frame, Window
from flows import Problem
from flows._internal import DualPlane
from flows._support import Array

_RAYS, _FEW_RAYS = 360, 60
_LARGE_PROBLEM = 3000
"""Entries of Z, from which the eigenvalues for a ray at each degree take seconds."""
_CLOSE_UP_RADIUS = 0.75
"""Of a circle that goes around the whole of a close-up, in units of its side: over √2/2."""
_FARTHEST = 50
"""Windows away, where a ray that does not leave the region is cut off."""
_LONGEST_CHORD = 0.004
"""Of the window: a pixel or two. A longer chord across a corner would visibly cut it off."""
_REFINEMENTS = 6
_NEARLY_PARALLEL = 0.9
"""The cosine between two vectors from which one is no good for a direction across the other."""
_NEGLIGIBLE = 1e-300


class Section(NamedTuple):
    """The plane of the points origin + (a, b) @ axes. The two axes are orthonormal."""

    origin: Array
    axes: Array
    labels: tuple[str, str]
    note: str = ""

    def projected(self, u: Array) -> Curve:
        return (u - self.origin) @ self.axes.T


def coordinate_section(start: Array, entries: Sequence[int]) -> Section:
    """Through the start, along two entries of u, which count from 1."""
    m = len(start)
    indices = [k - 1 for k in entries]
    origin = start.copy()
    origin[indices] = 0
    across, up = (f"$u_{{{k}}}$" for k in entries)
    note = "The region is its section through the start; runs are projected onto that plane."
    return Section(origin, np.eye(m)[indices], (across, up), note if m > 2 else "")


def telling_section(paths: list[Array], jams: list[Array], optimum: Array) -> Section:
    """Through the start and the optimum, and the first jam or else the widest swing of the runs."""
    start = paths[0][0]
    along = optimum - start if (optimum != start).any() else np.eye(len(start))[0]
    along = along / np.linalg.norm(along)

    # The second axis is the principal direction of what is left of the offsets across the first.
    offsets = (jams[0] - optimum)[None] if jams else np.vstack(paths) - optimum
    offsets = offsets - np.outer(offsets @ along, along)
    any_other = np.roll(along, 1)  # decides when every run keeps to the first axis
    across = np.linalg.svd(np.vstack([offsets, _NEGLIGIBLE * any_other])).Vh[0]
    if abs(across @ along) < _NEARLY_PARALLEL:
        across = across - (across @ along) * along
    else:
        across = any_other
    upwards = 1 if (offsets @ across).sum() >= 0 else -1
    across *= upwards / np.linalg.norm(across)

    third_point = "the jam" if jams else "the widest swing of the runs"
    note = (
        "The region is its section by the plane through the start, the optimum and "
        f"{third_point}; runs are projected onto it."
    )
    labels = "u, from the start to the optimum", "u, at right angles"
    return Section(optimum, np.array([along, across]), labels, note)


def feasible_polygon(
    problem: Problem, section: Section, inside: Curve, window: Window, close_up: Window | None
) -> Curve | None:
    """The region is convex, so its edge is where the rays from one interior point leave it.

    None if the point `inside` is not interior.
    """
    try:
        plane = DualPlane(problem, section.origin + inside @ section.axes, *section.axes)
    except np.linalg.LinAlgError:
        return None
    left, right, bottom, top = window
    size = np.array([right - left, top - bottom])

    def exits(rays: Curve) -> Curve:
        rates = [plane.exit_rate(a, b) for a, b in rays]
        least_rates = np.linalg.norm(rays / size, axis=1) * (1 / _FARTHEST)
        return rays / np.maximum(rates, least_rates)[:, None]

    def by_angle(edge: Curve) -> Curve:
        angles = np.arctan2(*(edge / size).T)
        return edge[np.argsort(angles)]

    count = _RAYS if plane.entries < _LARGE_PROBLEM else _FEW_RAYS
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    circle = np.c_[turns.real, turns.imag]
    rays = circle * size
    if close_up:
        around_close_up = Frame(close_up).data(0.5 + _CLOSE_UP_RADIUS * circle)
        rays = np.vstack([rays, around_close_up - inside])

    edge = by_angle(exits(rays))
    for _ in range(_REFINEMENTS):
        neighbours = np.roll(edge, 1, axis=0)
        too_long = np.linalg.norm((neighbours - edge) / size, axis=1) > _LONGEST_CHORD
        if too_long.any():
            middles = (edge + neighbours)[too_long] / 2
            edge = by_angle(np.vstack([edge, exits(middles[:count])]))
    return inside + edge
