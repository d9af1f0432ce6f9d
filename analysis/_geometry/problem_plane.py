"""The plane of a problem that a portrait or a basin shows, and a direction's field on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.plane import Plane
from analysis._geometry.scene import Curve, Window
from analysis._geometry.sections import (
    Section,
    coordinate_section,
    feasible_polygon,
    telling_section,
)
from analysis._words import name_of_run
from flows import Direction, FlowRun, InputError, Point, Problem
from flows._core.checks import as_list, check_count
from flows._core.results import AnyRun, is_dense
from flows._directions.direction import BUILT_IN
from flows._numbers.arrays import Array, Mask
from flows._sdp.starting.plane import Side, SidePlane

_POINTS_PER_STEP = 6
"""Of the integrator: enough for a curve to look smooth."""
_LARGEST_INTERPOLATED = 900
"""Entries of X. Each point between steps is a whole matrix, of which two numbers are drawn."""
_CENTRAL_PATH_GAP = 1e-9
"""It is below the gap at which runs stop, so that the path is drawn past their ends."""
_CLEAR_OF_THE_BOUNDARY = 1 - 1e-6
"""A start that is more than this share of the way to the boundary may round to one outside."""
_JUST_INSIDE = 1 - 1e-7
"""Of the way to the boundary: less than a pixel from it, yet Newton's equations still solve."""


def points_to_draw(run: AnyRun) -> list[Point]:
    if not isinstance(run, FlowRun) or not is_dense(run):
        return list(run.points)
    if len(run.gap) < 2 or run.limit.X.size > _LARGEST_INTERPOLATED:
        return list(run.points)
    steps = np.arange(len(run.t))
    times = np.interp(np.arange(0, steps[-1], 1 / _POINTS_PER_STEP), steps, run.t)
    return [*run(times), run.limit]


def central_flow(problem: Problem) -> FlowRun | None:
    """Return the flow of NT from the central start, which follows the central path, if any."""
    try:
        flows.central_start(problem)
    except InputError:
        return None
    return flows.integrate("nt", problem=problem, gap_tol=_CENTRAL_PATH_GAP)


def checked_entries(plane: Sequence[int], problem: Problem, side: str) -> list[int]:
    """Check a user's choice of two entries of u, or of the diagonal of X."""
    most = problem.m if side == "dual" else problem.n
    entries = [check_count("an entry of plane", k, 1, most) for k in as_list(plane, "plane")]
    if len(entries) != 2 or entries[0] == entries[1]:
        raise InputError("plane is two different entries of u, or of the diagonal of X")
    return entries


class ProblemView(NamedTuple):
    """A side of a problem, and the plane through it that is shown."""

    side: Side
    section: Section
    plane: SidePlane | None
    """It is None if the plane has no interior point that we know of."""
    best: AnyRun
    """The run that came nearest to the optimum."""

    @property
    def has_area(self) -> bool:
        """Whether the plane cuts the region in more than a line."""
        return self.plane is not None and self.side.dimension >= 2

    def plane_to(self, purpose: str) -> ProblemPlane:
        """Return the plane if it has an area. `purpose` completes "on which to …"."""
        if self.plane is None or not self.has_area:
            raise InputError(
                f"the {self.side.name} side of {self.side.problem.name} has no plane with an "
                f"interior, on which to {purpose}; try the other side"
            )
        return ProblemPlane(self, self.plane)

    def place(self, points: Sequence[Point]) -> Curve:
        """Project points onto the plane. If the region is a line, the gap is drawn upwards."""
        places = self.section.project(np.array([self.side.vector(each) for each in points]))
        if self.side.dimension == 1:
            places[:, 1] = [each.gap for each in points]
        return places


def choose_view(
    problem: Problem,
    side_name: str,
    entries: Sequence[int] | None,
    runs: Sequence[AnyRun],
    central_path: FlowRun | None,
) -> ProblemView:
    """Choose the plane that shows most of some runs. The other side is held at the first start's.

    An infeasible start lies on no such plane, so the central start then takes its place.
    """
    candidates = [*runs, central_path] if central_path else runs
    best = min(candidates, key=lambda run: (run.outcome != "optimal", run.gap[-1]))
    is_feasible = not runs[0].settings.get("infeasible_start")
    held = runs[0].points[0] if is_feasible or not central_path else central_path.points[0]
    side = Side(problem, side_name, held)

    if entries or side.dimension <= 2:
        section = coordinate_section(side, entries)
    elif jams := [run for run in runs if run.outcome == "jammed"]:
        name = name_of_run(jams[0])
        whose = (
            "the jam"
            if len(jams) == 1
            else f"the first jam of {name.upper() if name in BUILT_IN else 'your direction'}"
        )
        section = telling_section(
            side, side.vector(best.limit), side.vector(jams[0].limit)[None], whose
        )
    else:
        passed = np.array([side.vector(point) for run in runs for point in run.points])
        section = telling_section(
            side, side.vector(best.limit), passed, "the widest swing on the way"
        )
    has_interior = is_feasible or central_path or side_name == "dual"
    return ProblemView(
        side, section, section.through(side, side.vector(held)) if has_interior else None, best
    )


class ProblemPlane(Plane):
    """A plane through one side of a problem, with the other side held. Fields are projected."""

    nodes = 41  # each is a solve of Newton's equations

    def __init__(self, view: ProblemView, plane: SidePlane) -> None:
        self.view = view
        self.plane = plane
        self.labels = view.section.labels
        self.symbols = view.section.symbols

    def is_interior(self, places: Curve) -> Mask:
        rates = self.plane.exit_rates(places - self.plane.inside)
        return (rates < 1) & np.isfinite(places).all(axis=-1)

    def just_inside(self, places: Curve) -> Curve:
        rays = places - self.plane.inside
        beyond = np.maximum(self.plane.exit_rates(rays) / _JUST_INSIDE, 1)
        return self.plane.inside + rays / beyond[..., None]

    def boundary(self, window: Window) -> Curve:
        return feasible_polygon(self.plane, window, None)

    def is_start(self, places: Curve) -> Mask:
        return self.plane.exit_rates(places - self.plane.inside) < _CLEAR_OF_THE_BOUNDARY

    def starts(self, places: Curve) -> list[Point]:
        return [self.plane.point(place) for place in places]

    def rates(self, direction: Direction, centering: float) -> Callable[[Curve], Curve]:
        side, section = self.view.side, self.view.section
        ode = direction.on(side.problem, centering=centering)

        def rates_at(places: Curve) -> Curve:
            points = self.starts(self.just_inside(places).reshape(-1, 2))
            changes = [side.vector(ode.unpack(ode(0, ode.pack(each)))) for each in points]
            return (np.array(changes) @ section.functionals.T).reshape(places.shape)

        return rates_at

    def quantity(self, name: str, places: Curve) -> Array:
        """Return the gap, which is affine on the plane and is the only quantity that it has."""
        at_origin, across, up = (self.plane.point(each).gap for each in np.eye(3, 2, k=-1))
        return at_origin + places @ (across - at_origin, up - at_origin)
