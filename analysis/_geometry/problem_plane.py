"""The plane of a problem that a portrait or a basin shows, and a direction's field on it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.plane import Plane
from analysis._geometry.scene import Curve, Frame, Window, around
from analysis._words import name_of_run, proper_name
from flows import Direction, FlowRun, InputError, Point, Problem
from flows._core.checks import as_list, check_choice, check_count
from flows._core.results import AnyRun, is_dense
from flows._directions.direction import BUILT_IN, kind_of
from flows._numbers.arrays import Array, Mask
from flows._sdp.starting.plane import SIDES, Side, SidePlane

_RAYS, _FEW_RAYS = 360, 60
_LARGE_PROBLEM = 3000
"""If a slack has so many entries, the eigenvalues for a ray at each degree take seconds."""
_CLOSE_UP_RADIUS = 0.75
"""A circle with this radius, in units of a close-up's side, goes around all of it."""
_FARTHEST = 50
"""A ray that does not leave the region is cut off so many windows away."""
_WORTH_SHOWING_WHOLE = 12
"""A region that is up to so many times as wide as the runs is shown whole."""
_LONGEST_CHORD = 0.004
"""A boundary's chord spans at most this share of the window, a pixel or two, or it cuts corners."""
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
    """Short names of the two coordinates."""
    description: str = ""
    """Words that complete "The plane passes …", or none if the plane holds the whole region."""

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


_POINTS_PER_STEP = 6
"""A curve with so many points in each step of the integrator looks smooth."""
_LARGEST_INTERPOLATED = 900
"""A larger X is not interpolated, since each point between steps is a whole matrix."""
_CENTRAL_PATH_GAP = 1e-9
"""The central path is drawn down to this gap, which is past the one at which runs stop."""
_CLEAR_OF_THE_BOUNDARY = 1 - 1e-6
"""A start that is more than this share of the way to the boundary may round to one outside."""
_JUST_INSIDE = 1 - 1e-7
"""A point at this share of the way to the boundary is less than a pixel from it, yet Newton's
equations can still be solved there."""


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


def side_for(directions: Sequence[Direction], side: str | None) -> str:
    """Check the side of a plane. By default it is the dual one, unless only X moves."""
    only_X_moves = {kind_of(each).moves for each in directions} == {"primal"}
    return check_choice("side", side or ("primal" if only_X_moves else "dual"), SIDES)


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
    """The plane, or None if it has no interior point that we know of."""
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
            else f"the first jam of {proper_name(name) if name in BUILT_IN else 'your direction'}"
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
        return self.plane.points(places)

    def rates(self, direction: Direction, centering: float) -> Callable[[Curve], Curve]:
        side, section = self.view.side, self.view.section
        if (moves := kind_of(direction).moves) not in ("both", side.name):
            raise InputError(
                f"{direction.name} moves only the {moves} side, so it has no {side.name} field; "
                f"draw the {moves} side"
            )
        ode = direction.on(side.problem, centering=centering)

        def rates_at(places: Curve) -> Curve:
            points = self.starts(self.just_inside(places).reshape(-1, 2))
            changes = [side.vector(ode.unpack(ode(0, ode.pack(each)))) for each in points]
            return (np.array(changes) @ section.functionals.T).reshape(places.shape)

        return rates_at

    def quantity(self, name: str, places: Curve) -> Array:
        """Return the gap, which is affine on the plane and is the only quantity that it has."""
        at_origin, across, up = (each.gap for each in self.starts(np.eye(3, 2, k=-1)))
        return at_origin + places @ (across - at_origin, up - at_origin)
