"""The runs that a portrait makes for itself."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import flows
from flows import Direction, InputError, Problem
from flows._internal import (
    AnyRun,
    DirectionLike,
    StartLike,
    kind_of,
    listed,
    listed_fractions,
    problem_kind,
)
from flows._support import check_choice

_MOST_STARTS = 500
"""More runs than this hide each other, and each is made on its own. A basin shows them better."""
_USUAL_STEP_FRACTION = 0.9


class RunPlan(NamedTuple):
    """Each direction is run from each start: its flow, its map at each λ, or both."""

    directions: list[Direction]
    problem: Problem | None
    starts: list[StartLike]
    show: str
    fractions: list[float]
    centering: float

    @classmethod
    def checked(
        cls,
        direction: DirectionLike | Sequence[DirectionLike] | None,
        problem: Problem | None,
        starts: Iterable[StartLike] | None,
        show: str | None,
        fractions: float | Sequence[float] | None,
        centering: float,
    ) -> RunPlan:
        """From the arguments of `portrait`."""
        directions = [] if direction is None else listed(direction, problem)
        given = [] if starts is None else list(problem_kind(problem).starts(starts))
        show = check_choice("runs to show", show or "both", ("flow", "steps", "both"))
        if len(given) > _MOST_STARTS:
            raise InputError(
                f"a portrait shows at most {_MOST_STARTS} starts, not {len(given):,}; try `basin`"
            )
        if given and not directions:
            raise InputError("give a direction to run from the starts")
        if show == "flow" and fractions is not None:
            raise InputError("a step fraction belongs to the map, which is not shown")
        _check_centering(centering, directions)
        if fractions is None:
            fractions = _USUAL_STEP_FRACTION
        return cls(directions, problem, given, show, listed_fractions(fractions), centering)

    def sigma(self, direction: Direction | None) -> float:
        if direction and kind_of(direction).has_target:
            return self.centering
        return 0.0

    def runs(
        self, direction: Direction, start: StartLike | None, maps_beside_flow: bool = True
    ) -> list[AnyRun]:
        sigma = self.sigma(direction)
        runs: list[AnyRun] = []
        if self.show != "steps":
            runs.append(flows.integrate(direction, start, problem=self.problem, centering=sigma))
        if self.show == "steps" or (self.show == "both" and maps_beside_flow):
            for fraction in self.fractions:
                run = flows.iterate(
                    direction, start, problem=self.problem, step_fraction=fraction, centering=sigma
                )
                runs.append(run)
        return runs

    def all_runs(self, usual_starts: Sequence[StartLike | None] = ()) -> list[AnyRun]:
        """From the plan's starts, or if it has none, from `usual_starts`."""
        runs = []
        for direction in self.directions:
            for start in self.starts or usual_starts:
                runs += self.runs(direction, start)
        return runs

    def runs_beside(self, given: list[AnyRun]) -> list[AnyRun]:
        """The given runs and the plan's. A problem with neither is run from its central start."""
        return given + self.all_runs([None] if self.problem and not given else ())


def _check_centering(sigma: float, directions: list[Direction]) -> None:
    """σ applies to the directions that have a target. It is refused if none of them has."""
    with_target = [each for each in directions if kind_of(each).has_target]
    for direction in with_target or directions:
        kind_of(direction).centering(sigma)
    without = [each.name for each in directions if each not in with_target]
    if sigma and without:
        warnings.warn(
            f"σ is not applied to {' and '.join(without)}, which has no target XZ = σμI",
            stacklevel=5,  # this, RunPlan.checked, portrait, its wrapper, the caller
        )
