"""The portrait of any problem: a plane of one side with its field, and centrality."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import flows
from analysis._geometry import guides
from analysis._geometry.fields import PlaneField, add_field
from analysis._geometry.histories import find_coinciding
from analysis._geometry.problem_plane import (
    ProblemView,
    central_flow,
    checked_entries,
    choose_view,
    points_to_draw,
    side_for,
)
from analysis._geometry.problem_portrait import centrality_panel, plane_panel
from analysis._geometry.scene import Limits, Panel, magnified
from analysis._geometry.views import VIEWS
from analysis._plots.panels import draw_panel, panel_legend
from analysis._plots.run_styles import Styles, label_of
from analysis._plots.saving import partway
from analysis._plots.style import FAINT, literal, title_of
from analysis._portraits.kind import Captions, PortraitKind, RunPlan, common_sigma
from analysis._portraits.slices import SliceOptions, checked_field
from analysis._words import measure, name_of_direction, name_of_run, tolerance
from flows import Direction, FlowRun, InputError, Point, Problem
from flows._core.checks import check_choice
from flows._core.results import AnyRun, to_go_of
from flows._directions.direction import kind_of
from flows._sdp.starting.plane import SIDES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_JAMS_TOLD = 4
"""More sentences than this would make the caption taller than the picture."""
_LARGEST_WITH_A_FIELD = 30
"""A problem with more rows or constraints takes over ten seconds for a field, so one must ask."""
_GROWTH_OF_MU = (*np.geomspace(1.3, 100, 18), 1e3, 1e4, 1e5)
"""The central path is drawn back from the central start through these multiples of its μ."""


class ProblemPortrait(PortraitKind):
    aspect = 0.95
    narrowest = 2.2

    def __init__(
        self,
        problem: Problem | None,
        view: str | None,
        side: str | None,
        limits: Limits,
        plane: Sequence[int] | None,
        options: SliceOptions,
    ) -> None:
        self.shows_plane, self.shows_centrality = view != "centrality", view not in SIDES
        if view in VIEWS or (self.shows_plane and not problem):
            owner = "the example" if problem else "a problem"
            raise InputError(f"the {view} view is for {owner} only")
        self.side = check_choice("side", side or (view if view in SIDES else "dual"), SIDES)
        if view in SIDES and view != self.side:
            raise InputError(f"the {view} view is of the {view} side, not of the {side} one")
        self.is_side_free = not side and view not in SIDES and plane is None
        self.limits = limits
        self.entries = (
            checked_entries(plane, problem, self.side) if plane is not None and problem else None
        )
        self.options = checked_field(options, ["gap"])
        given = options.field, options.density, options.nullclines, options.contours
        self.asks_for_field = any(each not in (None, "none") for each in given)

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        self.runs = plan.runs_beside(given)
        if not self.runs:
            raise InputError("this view shows runs: give a direction and a start")
        self.panels: list[Panel] = []
        self.owners: list[str] = []
        """If each direction has a panel of its own, their names."""
        if plan.problem and self.shows_plane:
            self._add_planes(plan.problem, plan)
        if self.shows_centrality:
            limits = Limits() if self.panels else self.limits  # they belong to the first panel
            self.panels.append(centrality_panel(self.runs, limits))

    def _add_planes(self, problem: Problem, plan: RunPlan) -> None:
        for run in self.runs:
            if np.shape(getattr(run.limit, "u", ())) != (problem.m,):
                raise InputError(f"some of the runs are not of {problem.name}")
        central = central_flow(problem)
        if self.is_side_free:
            self.side = side_for(plan.directions, None)
        view = choose_view(problem, self.side, self.entries, self.runs, central)
        shared = plane_panel(view, self.runs, _whole_central_path(problem, central), self.limits)
        shared.title += f" of {literal(problem.name)}"

        directions = self._directions_with_a_field(view, plan)
        if not directions:
            self.panels = [shared]
        for direction in directions:
            panel = dataclasses.replace(shared, guides=list(shared.guides))
            if len(directions) > 1:
                name = name_of_direction(direction)
                others = {name_of_direction(each) for each in directions} - {name}
                panel.tracks = [t for t in shared.tracks if name_of_run(t.run) not in others]
                panel.inset = shared.inset if magnified(panel) else None
                self.owners.append(name)
            self._add_field(panel, direction, plan.sigma(direction), view)
            self.panels.append(panel)

    def _directions_with_a_field(self, view: ProblemView, plan: RunPlan) -> list[Direction]:
        """Return those that get a panel with their field. Otherwise all runs share one panel."""
        problem = view.side.problem
        if self.asks_for_field:
            view.plane_to("draw a field")
            if not plan.directions:
                raise InputError("a field belongs to a direction: give one")
            return plan.directions
        if self.options.field == "none" or not plan.directions or not view.has_area:
            return []
        if max(problem.n, problem.m) <= _LARGEST_WITH_A_FIELD:
            if len(find_coinciding(self.runs)) == len(plan.directions) - 1:
                return plan.directions[:1]  # as all do on a linear program
            all_move_X = all(kind_of(each).moves != "dual" for each in plan.directions)
            if self.side == "primal" and all_move_X:
                return plan.directions
        return []

    def _add_field(
        self, panel: Panel, direction: Direction, sigma: float, view: ProblemView
    ) -> None:
        plane = view.plane_to("draw a field")
        field = PlaneField(plane, plane.rates(direction, sigma), panel.frame)
        add_field(panel, field, self.options, self.aspect)
        panel.guides += [
            guides.contours(plane, panel.frame, name) for name in self.options.contours
        ]
        held = "u" if self.side == "primal" else "X"
        panel.notes = [*panel.notes, f"The field holds {held} at the start; runs move it."]

    def panel_count(self) -> int:
        return len(self.panels)

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        sigma = common_sigma(self.runs)
        titles, notes = [], [self._outcomes(styles)]
        for ax, panel, owner in itertools.zip_longest(axes, self.panels, self.owners):
            shown = dataclasses.replace(panel, tracks=partway(panel, share))
            draw_panel(ax, shown, styles, FAINT)
            title = f"{title_of(owner, styles.math)} on the {panel.title}" if owner else panel.title
            titles.append(f"{title}, {sigma}" if sigma else title)
            notes += panel.notes
        legend = panel_legend(self.panels, styles, FAINT)
        return Captions(titles, legend, [note for note in notes if note])

    def _outcomes(self, styles: Styles) -> str:
        if all(run.outcome == "optimal" for run in self.runs):
            names = ", ".join(title_of(name, styles.math) for name in styles.names)
            tolerances = dict.fromkeys(tolerance(run.settings) for run in self.runs)
            return f"Every run of {names} drawn here reaches the {' or '.join(tolerances)}."
        jams = [run for run in self.runs if run.outcome == "jammed"]
        sentences = []
        for run in jams[:_MOST_JAMS_TOLD]:
            name = title_of(name_of_run(run), styles.math)
            way = label_of(run).replace(", ", " with ", 1)
            left = f"{measure(run.settings)} {to_go_of(run)[-1]:.2g}"
            sentences.append(f"The {name} {way} jams at {left}.")
        return " ".join(sentences)


def _whole_central_path(problem: Problem, onwards: FlowRun | None) -> list[Point]:
    """Return the central path from a very large μ, through the central start, to the optimum."""
    if onwards is None:
        return []
    path = points_to_draw(onwards)
    if max(problem.n, problem.m) <= _LARGEST_WITH_A_FIELD:
        mu = path[0].gap / problem.n
        with contextlib.suppress(InputError):  # float64 may not reach so far
            for growth in _GROWTH_OF_MU:
                path.insert(0, flows.central_start(problem, mu=growth * mu))
    return path
