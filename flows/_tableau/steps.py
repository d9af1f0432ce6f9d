"""The steps of lanes: the long step for all of them at once, or any rule for each in turn."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from flows._core.errors import InputError, UsersError
from flows._map.by_rule import ByRule
from flows._map.step import ScalarLongStep
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import Array, Mask, Stack
from flows._numbers.floats import NUMPY
from flows._problems.method import Method
from flows._rules.built_in import LongStep
from flows._rules.iterate import Iterate, LastStep
from flows._sdp.points import InfeasiblePoint, Point, with_gap
from flows._sdp.steps.factored import Search
from flows._sdp.steps.newton import Target
from flows._tableau import kernel
from flows._tableau.kernel import X_SIDE, Z_SIDE
from flows._tableau.lanes import Lanes, Steps

ChooseSteps: TypeAlias = Callable[[Lanes, Mask], Steps]
"""A function that chooses a step for each lane that is live."""


def steps_of(method: Method) -> ChooseSteps:
    if method.long_step:
        return functools.partial(_long_steps, method.long_step)
    return functools.partial(_steps_by_rule, ByRule(method.step_rule))


class _Rates(NamedTuple):
    primal_rate: Array
    dual_rate: Array
    resolved: bool = True


def _long_steps(rule: LongStep, lanes: Lanes, live: Mask) -> Steps:
    changes, rates = lanes.newton(live, rule.centering)
    step = ScalarLongStep(rule.step_fraction, rule.separate_steps, rule.centering or None)
    lengths = rule.step_fraction / np.array(step.rates(_Rates(*rates), NUMPY))
    began_infeasible = lanes.first_primal.any(axis=1) | lanes.first_dual.any(axis=1)
    lengths[:, began_infeasible] = np.minimum(lengths[:, began_infeasible], 1)
    return Steps(changes, rates, lengths, np.full(len(lanes), rule.centering), np.ones(len(lanes)))


def _steps_by_rule(rule: ByRule, lanes: Lanes, live: Mask) -> Steps:
    """Call the rule for each lane. Where it fails, the single run will say why."""
    lanes.first = lanes.first or lanes.take(np.arange(len(lanes)))
    system = _LaneSystem(lanes)
    present, first = _Iterates(lanes), _Iterates(lanes.first)
    lasts = lanes.last.tolist()
    changes = np.empty_like(lanes.tableau.roots)
    chosen = np.full((len(lanes), 6), np.nan)
    for lane in np.flatnonzero(live).tolist():
        last = LastStep(*lasts[lane]) if lanes.number else None
        now = Iterate(system, _Lane(present, lane), lanes.number, last, _Lane(first, lane))
        with contextlib.suppress(Unresolved, UsersError, InputError, ArithmeticError):
            move, primal, dual = rule.choice(now)
            search = cast(_LaneSearch, move._search)
            changes[lane] = search.change
            chosen[lane] = *search.rates, primal, dual, move._centering, search.share
    columns = chosen.T.copy()
    return Steps(changes, columns[:2], columns[2:4], columns[4], columns[5])


class _Iterates:
    """What rules ask about an iterate, computed for all the lanes when one of them first asks."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        self.all = np.arange(len(lanes))
        self.gaps: list[float] = lanes.gap.tolist()

    @functools.cached_property
    def largest_residuals(self) -> list[tuple[float, float]]:
        primal, dual = (abs(r).max(axis=1, initial=0) for r in self.lanes.residuals(self.all))
        return list(zip(primal.tolist(), dual.tolist(), strict=True))

    @functools.cached_property
    def relative_residuals(self) -> list[tuple[float, float]]:
        return list(zip(*self.lanes.relative_residuals(self.all).tolist(), strict=True))

    @functools.cached_property
    def points(self) -> tuple[Array, Array, Array]:
        """X, u on the independent constraints, and Z."""
        lanes = self.lanes
        X, Z = (lanes.flat(self.all, side) for side in (X_SIDE, Z_SIDE))
        dual_residual = lanes.residuals(self.all)[1] if lanes.is_infeasible else 0
        return X, lanes.weights(self.all, lanes.C - Z - dual_residual), Z


class _Lane:
    """The `IterateState` of one lane."""

    def __init__(self, iterates: _Iterates, lane: int) -> None:
        self.iterates = iterates
        self.lanes = iterates.lanes
        self.lane = lane
        self.gap = iterates.gaps[lane]

    @property
    def largest_residuals(self) -> tuple[float, float]:
        return self.iterates.largest_residuals[self.lane]

    @property
    def relative_residuals(self) -> tuple[float, float]:
        return self.iterates.relative_residuals[self.lane]

    def centrality(self) -> float:
        return _centrality(self.lanes.tableau.values[self.lane])

    def whole_u(self, weights: Array) -> Array:
        if len(weights) < self.lanes.problems[0].m:
            raise Unresolved("the tableau does not keep the u of a redundant constraint")
        return weights.copy()


def _centrality(values: Array) -> float:
    squares = (values * values).tolist()
    return min(squares) * len(squares) / sum(squares)


class _LaneSearch(Search):
    """A direction of one lane, whose `change` has δX and δZ."""

    def __init__(self, here: _Lane, target: Target) -> None:
        tableau = here.lanes.tableau
        self.here: _Lane = here
        self.share = target.share
        self.change = change = np.zeros(tableau.roots.shape[1:])
        sigma, predictor, share, weight, _ = target
        if predictor is None:
            predictor, weight = change, 0.0
        found = kernel.search(tableau, here.lane, sigma or 0.0, predictor, weight, share, change)
        self.rates, self.slopes, self.curvature = found[:2], found[2:4], found[4]

    def known_rates(self) -> tuple[float, float]:
        return self.rates

    def exact_rate(self, side: int) -> float:
        return self.rates[side]

    def scaled(self) -> tuple[list[Stack], list[Stack]]:
        """Turn each δ by the Q of its root F = LQ, where L is Cholesky's factor."""
        Q, R = np.linalg.qr(self.here.lanes.tableau.roots[self.here.lane].mT)
        Q *= np.sign(R.diagonal(axis1=1, axis2=2))[:, None, :]
        primal, dual = Q.mT @ self.change @ Q
        return [primal[None]], [dual[None]]

    def in_full(self) -> tuple[Array, Array, Array]:
        """Return ΔX, Δu on the independent constraints, and ΔZ."""
        lanes, lane = self.here.lanes, self.here.lane
        dX, dZ = (lanes.flat(lane, side, self.change[side]) for side in (X_SIDE, Z_SIDE))
        dual_residual = lanes.residuals(lane)[1] if lanes.is_infeasible else 0
        return dX, lanes.weights(lane, self.share * dual_residual - dZ), dZ

    def objective_changes(self) -> tuple[float, float]:
        """Return C • ΔX and bᵀΔu, as the slopes and what the residuals add to them."""
        of_primal, of_dual = self.slopes[0], -self.slopes[1]
        if any(self.here.largest_residuals):
            r_P, r_D = self.here.lanes.residuals(self.here.lane)
            X, u, _ = (each[self.here.lane] for each in self.here.iterates.points)
            dX, du, _ = self.in_full()
            of_primal += float(self.share * (r_P @ u) + r_D @ dX)
            of_dual += float(self.share * (r_D @ X) + r_P @ du)
        return of_primal, of_dual


class _LaneSystem:
    """The `RuleSystem` of lanes."""

    def __init__(self, lanes: Lanes) -> None:
        self.name = lanes.direction.name
        self.has_target = lanes.direction.has_target
        self.n = lanes.layout.n

    def point(self, state: _Lane) -> Point:
        X, u, Z = (each[state.lane] for each in state.iterates.points)
        kind = InfeasiblePoint if state.lanes.is_infeasible else Point
        return with_gap(kind(state.lanes.layout, X, state.whole_u(u), Z), state.gap)

    def search(self, state: _Lane, target: Target) -> Search:
        return _LaneSearch(state, target)

    def centrality_after(self, search: _LaneSearch, primal: float, dual: float) -> float:
        here, values = search.here, np.empty(self.n)
        lengths = float(primal), float(dual)
        kernel.values_after(here.lanes.tableau, here.lane, search.change, *lengths, values)
        return _centrality(values) if np.isfinite(values).all() else 0.0

    def change_as_users_see(self, search: _LaneSearch) -> tuple[Array, Array, Array]:
        dX, du, dZ = search.in_full()
        layout = search.here.lanes.layout
        return layout.dense(dX), search.here.whole_u(du), layout.dense(dZ)
