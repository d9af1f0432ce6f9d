"""Portraits of runs without a field: in three dimensions, and their slack against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from analysis._plots.histories import draw_slacks
from analysis._plots.run_styles import Styles
from analysis._plots.space import draw_space, example_runs
from analysis._portraits.kind import Captions, PortraitKind, RunPlan, common_sigma
from flows import InputError
from flows._core.results import AnyRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _some_runs(plan: RunPlan, given: list[AnyRun], view: str) -> list[AnyRun]:
    runs = plan.runs_beside(given)
    if not runs:
        raise InputError(f"the {view} view shows runs: give --start x,y,u")
    return runs


class SpacePortrait(PortraitKind):
    aspect = 0.95
    projection = "3d"

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        if plan.problem:
            raise InputError("the 3d view shows the example only")
        self.runs = example_runs(_some_runs(plan, given, "3d"))

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        legend = draw_space(axes[0], styles)
        return Captions([common_sigma(self.runs)], legend, [])


class SlackPortrait(PortraitKind):
    aspect = 0.7

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        self.runs = _some_runs(plan, given, "slack")

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        draw_slacks(axes[0], styles, "primal", "t")
        return Captions([common_sigma(self.runs)], styles.legend(), [])
