"""What every kind of portrait provides, and the plan of the runs that it makes for itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import flows
from analysis._plots.run_styles import Styles
from analysis._table import point_text
from flows import Direction, InputError, Problem
from flows._core.checks import check_choice, check_range
from flows._core.endings import Ending
from flows._core.errors import warn
from flows._core.results import AnyRun, verdict_of
from flows._directions.direction import DirectionLike, kind_of
from flows._example.starts import accepted, as_rows
from flows._map.iterate import map_run
from flows._problems.kind import StartLike
from flows._problems.method import Method, fractions_for, listed, problem_kind
from flows._rules.choice import RuleLike

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_STARTS = 500
"""More runs than this hide each other, and each is made on its own. A basin shows them better."""
_USUAL_STEP_FRACTION = 0.9


class RunPlan(NamedTuple):
    """Each direction is run from each start: its flow, its map at each λ, or both."""

    directions: list[Direction]
    problem: Problem | None
    starts: list[StartLike]
    show: str
    rule: RuleLike | None
    fractions: list[float | None]
    centering: float
    t_end: float | None
    insists_on_maps: bool
    """Whether maps were asked for. Otherwise a flow without a verdict may be drawn alone."""

    @classmethod
    def checked(
        cls,
        direction: DirectionLike | Sequence[DirectionLike] | None,
        problem: Problem | None,
        starts: Iterable[StartLike] | None,
        show: str | None,
        rule: RuleLike | None,
        fractions: float | Sequence[float] | None,
        centering: float,
        t_end: float | None,
    ) -> RunPlan:
        """Check the arguments of `portrait` that say which runs to make."""
        directions = [] if direction is None else listed(direction, problem)
        given = [] if starts is None else _usable(starts, problem)
        insists = show is not None or fractions is not None or rule is not None
        show = check_choice("runs to show", show or "both", ("flow", "steps", "both"))
        if len(given) > _MOST_STARTS:
            raise InputError(
                f"a portrait shows at most {_MOST_STARTS} starts, not {len(given):,}; try `basin`"
            )
        if given and not directions:
            raise InputError("give a direction to run from the starts")
        if show == "flow" and fractions is not None:
            raise InputError("a step fraction belongs to the map, which is not shown")
        if rule is not None and (show == "flow" or not directions):
            raise InputError("a step rule belongs to the maps that the portrait runs; it runs none")
        if t_end is not None:
            t_end = check_range("t_end", t_end, 0)
            if show == "steps" or not directions:
                raise InputError("t_end belongs to the flows that the portrait runs; it runs none")
        _check_centering(centering, directions)
        listed_steps = fractions_for(rule, fractions, usual=[_USUAL_STEP_FRACTION])
        return cls(directions, problem, given, show, rule, listed_steps, centering, t_end, insists)

    def sigma(self, direction: Direction | None) -> float:
        if direction and kind_of(direction).has_target:
            return self.centering
        return 0.0

    def methods(self, direction: Direction) -> list[Method]:
        """List the methods whose maps are run with a direction, one for each step fraction."""
        sigma = self.sigma(direction)
        return [Method(direction, self.rule, fraction, sigma) for fraction in self.fractions]

    def runs(
        self, direction: Direction, start: StartLike | None, maps_beside_flow: bool = True
    ) -> list[AnyRun]:
        sigma = self.sigma(direction)
        runs: list[AnyRun] = []
        if self.show != "steps":
            flow = flows.integrate(
                direction, start, problem=self.problem, centering=sigma, t_end=self.t_end
            )
            runs.append(flow)
            # A long step goes most of the way to the boundary, wherever the flow stays or stops.
            if not self.insists_on_maps and never_arrives(flow):
                return runs
        if self.show == "steps" or (self.show == "both" and maps_beside_flow):
            runs += [map_run(method, self.problem, start) for method in self.methods(direction)]
        return runs

    def all_runs(self, usual_starts: Sequence[StartLike | None] = ()) -> list[AnyRun]:
        """Make the runs from the plan's starts, or if it has none, from `usual_starts`."""
        runs = []
        for direction in self.directions:
            for start in self.starts or usual_starts:
                runs += self.runs(direction, start)
        return runs

    def runs_beside(self, given: list[AnyRun]) -> list[AnyRun]:
        """Return the given runs and the plan's.

        A problem with neither is run from its central start.
        """
        return given + self.all_runs([None] if self.problem and not given else ())


def never_arrives(run: AnyRun) -> bool:
    """Say whether a run stays inside, runs off or is stopped at t_end, and so meets no boundary."""
    ending = verdict_of(run).ending
    return ending.stays_inside or ending.runs_off or ending is Ending.END_TIME


def _usable(starts: Iterable[StartLike], problem: Problem | None) -> list[StartLike]:
    """Return the starts that are inside the region. A grid on the example may reach outside it."""
    domain = problem_kind(problem)
    if problem is not None:
        return list(domain.starts(starts))
    rows = as_rows(starts)
    outside = ~accepted(rows) & np.isfinite(rows).all(axis=1)
    if outside.any() and not outside.all():
        warn(
            f"{outside.sum():,} of the {len(rows):,} starts are left out, being outside the "
            f"interior or the supported range; the first is {point_text(rows[outside][0])}"
        )
        rows = rows[~outside]
    return list(domain.starts(rows))


def _check_centering(sigma: float, directions: list[Direction]) -> None:
    """Refuse a σ that no direction has a target for, and warn of those that go without it."""
    with_target = [each for each in directions if kind_of(each).has_target]
    for direction in with_target or directions:
        kind_of(direction).centering(sigma)
    without = [each.name for each in directions if each not in with_target]
    if sigma and without:
        warn(f"σ is not applied to {' and '.join(without)}, which has no target XZ = σμI")


class Captions(NamedTuple):
    """The text that goes around the panels, once they are drawn."""

    titles: list[str]
    legend: list[Artist]
    notes: list[str]


class PortraitKind(ABC):
    """A kind of portrait checks its options when it is made, computes once, and may draw often."""

    aspect: float
    """A panel's height over its width."""
    narrowest = 1.6
    """The least width of a panel, in inches."""
    projection: str | None = None
    runs: list[AnyRun]

    @abstractmethod
    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        """Make the runs, and all else that does not change in an animation."""

    @abstractmethod
    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        """Draw on one of `axes` for each panel, with this share of the length of each run."""

    def panel_count(self) -> int:
        return 1

    def columns(self) -> int | None:
        """Return how many panels belong side by side, if that matters."""
        return None

    def mixes_directions(self) -> bool:
        """Say whether runs of different directions share a panel."""
        return True


def equation(name: str, value: str) -> str:
    """Write "name = value" for a title, with spaces at which no line is broken."""
    return f"{name}\u00a0=\u00a0{value}"


def common_sigma(runs: Iterable[AnyRun]) -> str:
    """Write the σ that all the runs share for a title, which stays if the legend is left out."""
    sigmas = {run.settings["centering"] for run in runs}
    if len(sigmas) != 1 or sigmas == {0}:
        return ""
    return equation("σ", f"{sigmas.pop():g}")
