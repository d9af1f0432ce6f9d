"""The portrait of any problem: its dual feasible region, and centrality against the gap."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import flows
from analysis._geometry.problem_portrait import centrality_panel, dual_panel
from analysis._geometry.scene import Limits, Panel
from analysis._geometry.views import VIEWS
from analysis._plots.animation import partway
from analysis._plots.panels import draw_panel, panel_key
from analysis._plots.run_styles import Styles, label_of
from analysis._plots.style import FAINT, literal, title_of
from analysis._portraits.kind import Captions, PortraitKind, common_sigma
from analysis._portraits.plan import RunPlan
from analysis._words import name_of_run, tolerance
from flows import FlowRun, InputError, Problem
from flows._internal import AnyRun
from flows._support import as_list, check_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CENTRAL_PATH_GAP = 1e-9
"""Below the gap at which runs stop, so that the path is drawn past their ends."""
_MOST_JAMS_TOLD = 4
"""More sentences than this would make the caption taller than the picture."""


class ProblemPortrait(PortraitKind):
    aspect = 0.95

    def __init__(
        self, problem: Problem | None, view: str | None, limits: Limits, plane: Sequence[int] | None
    ) -> None:
        self.views = [view] if view else ["dual", "centrality"]
        self.limits = limits
        if view in VIEWS or ("dual" in self.views and not problem):
            owner = "the example" if problem else "a problem"
            raise InputError(f"the {view} view is for {owner} only")
        self.plane = None if plane is None else _checked_plane(plane, problem, view)

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        self.runs = plan.runs_beside(given)
        if not self.runs:
            raise InputError("this view shows runs: give a direction and a start")
        self.panels = []
        if plan.problem and "dual" in self.views:
            self.panels.append(self._dual_panel(plan.problem))
        if "centrality" in self.views:
            limits = Limits() if self.panels else self.limits  # they belong to the first panel
            self.panels.append(centrality_panel(self.runs, limits))

    def _dual_panel(self, problem: Problem) -> Panel:
        for run in self.runs:
            if np.shape(getattr(run.limit, "u", ())) != (problem.m,):
                raise InputError(f"some of the runs are not of {problem.name}")
        panel = dual_panel(problem, _central_path(problem), self.runs, self.limits, self.plane)
        panel.title += f" of {literal(problem.name)}"
        return panel

    def panel_count(self) -> int:
        return len(self.views)

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        sigma = common_sigma(self.runs)
        titles, notes = [], [self._outcomes(styles)]
        for ax, panel in zip(axes, self.panels, strict=True):
            shown = dataclasses.replace(panel, tracks=partway(panel, share))
            draw_panel(ax, shown, styles, FAINT)
            titles.append(f"{panel.title}, {sigma}" if sigma else panel.title)
            notes += panel.notes
        legend = panel_key(self.panels, styles, FAINT)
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
            sentences.append(f"The {name} {way} jams at gap {run.gap[-1]:.2g}.")
        return " ".join(sentences)


def _checked_plane(plane: Sequence[int], problem: Problem | None, view: str | None) -> list[int]:
    m = problem.m if problem else 0
    entries = [check_count("an entry of plane", k, 1, m) for k in as_list(plane, "plane")]
    if len(entries) != 2 or entries[0] == entries[1] or view == "centrality":
        raise InputError("plane is two different entries of u, for the dual view")
    return entries


def _central_path(problem: Problem) -> FlowRun | None:
    """From a central point, the flow of NT follows the central path. Not every problem has one."""
    try:
        flows.central_start(problem)
    except InputError:
        return None
    return flows.integrate("nt", problem=problem, gap_tol=_CENTRAL_PATH_GAP)
