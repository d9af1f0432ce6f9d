"""The flow on a general problem, and the watch on its boundary.

The state is (X, Z, u, t), and it never leaves the cone: a trial stage outside it rejects the step.
Errors are measured against X and Z themselves, ‖X^−½ δX X^−½‖, so that each eigenvalue keeps its
relative accuracy however badly the problem is scaled.
"""

import functools
import math

import numpy as np

from flows._core.endings import OPTIMAL, Ending, Verdict, boundary_of
from flows._core.errors import InputError, NoDirection, Undefined
from flows._core.event import Threshold
from flows._core.flow_system import CHATTER, Compilation, FlowSettings, FlowSystem, SolverStep, Stop
from flows._core.records import History
from flows._numbers import zeros
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import TINY, Array, Mask
from flows._numbers.floats import LAPACK
from flows._numbers.libraries import scipy
from flows._numbers.rest_points import singularity_along
from flows._sdp.data import Data
from flows._sdp.points import InfeasiblePoint, Point, Triple, as_last_point, triple
from flows._sdp.runs import form, record
from flows._sdp.runs.jam import Approach
from flows._sdp.runs.record import Optimality
from flows._sdp.steps.factored import LOST_SLACK, FactoredPoint
from flows._sdp.steps.newton import MatrixDirection, Singular, Target, checked_search

_LOOSEST = 1e-4
"""The tolerance widens as the gap shrinks, since errors count against its initial size. To here."""
_NOISE_LIMIT = 2e-2
"""A direction has no digits left once rounding is this share of the least eigenvalues."""
_FAR = 1e5
"""A problem seems infeasible if its feasible points would be so much larger than the start."""
_LONGEST_STEP = 4.0
"""X and Z decay like e^(−t) in places, and DOP853 is stable on that for steps up to about 6."""
_NO_LIMIT = 1e12
_IMPLICIT_ATOL = 1e-4
"""Solvers that cannot use our norm get this, in units of rtol and of the start's entries."""
_STALLED = 1e-6
"""A step of less than this share of the time so far has been cut short by real trouble."""
_MOST_SEARCHED = 900
"""No equilibrium is sought if X has more entries, since a step takes about as many directions."""


class ProblemFlow(FlowSystem):
    cheap = False
    moving = slice(0, -1)

    def __init__(
        self, problem: Data, direction: MatrixDirection, start: Point, settings: FlowSettings
    ) -> None:
        self.problem = problem
        self.direction = direction
        self.centering, self.gap_tol, self.rtol, self.level, self._max_step = settings
        self.is_infeasible = isinstance(start, InfeasiblePoint)
        self._point = type(start)
        self.objective_error = None
        if direction.moves != "both":
            self.objective_error = record.ObjectiveError(problem, direction.moves)
        X, u, Z = triple(start)
        self.start = np.concatenate([X, Z, u, [0.0]])
        self.first_gap = self.to_go(self.start)
        sizes = [np.full(len(part), abs(part).max() or 1.0) for part in (X, Z, u)]
        self.atol = _IMPLICIT_ATOL * self.rtol * np.concatenate([*sizes, [1.0]])
        self.error_norm = self._error_norm
        self.gap_only_falls = direction.only_descends
        self._usual_step = min(_LONGEST_STEP if self.gap_only_falls else _NO_LIMIT, self._max_step)
        self.longest_step = self._usual_step
        self.approach = Approach(self.rtol)
        self.trouble: Unresolved | None = None
        """Why the direction was undefined at a recent trial stage, if it was."""
        self._last: tuple[Array, FactoredPoint, Triple] | None = None
        """The state last evaluated, with its factors and its direction."""

    def _triple(self, state: Array) -> Triple:
        length = self.problem.layout.length
        return Triple(state[:length], state[2 * length : -1], state[length : 2 * length])

    def _evaluate(self, state: Array) -> tuple[FactoredPoint, Triple]:
        if self._last is None or not np.array_equal(self._last[0], state):
            self._last = None  # in case the direction fails here
            state = state.copy()
            here = FactoredPoint(self.problem, self._triple(state), LAPACK, self.is_infeasible)
            change, _ = checked_search(self.direction, here, Target(self.centering))
            self._last = state, here, change
        return self._last[1:]

    def velocity(self, state: Array) -> Array:
        try:
            _, change = self._evaluate(state)
        except (Unresolved, np.linalg.LinAlgError) as error:
            if isinstance(error, Singular | NoDirection | Undefined):
                self.trouble = error
            return np.full(len(state), math.nan)
        return np.concatenate([change.X, change.Z, change.u, [1.0]])

    def _tolerance(self, gap: float) -> float:
        return max(self.rtol, min(self.rtol * self.first_gap / gap, _LOOSEST))

    def _error_norm(self, error: Array) -> float:
        if self._last is None:
            return math.nan
        here = self._last[1]
        primal, dual = here.relative(self._triple(error))
        largest_row = max(np.einsum("bij,bij->bi", part, part).max() for part in (*primal, *dual))
        return math.sqrt(largest_row) / max(
            self._tolerance(self.to_go(self._last[0])), here.rounding
        )

    def traced(self) -> Compilation:
        raise InputError("the diffrax backend serves the 2×2 example only; use scipy")

    def time(self, states: Array, clock: str) -> Array:
        return states[-1]

    def points(self, states: Array) -> list[Point]:
        return [self._point(self.problem.layout, *self._triple(state)) for state in states.T]

    def record(self, states: Array) -> tuple[History, list[Point]]:
        points = [self._triple(np.ascontiguousarray(state)) for state in states.T]
        spectra = [record.spectra(self.problem, point) for point in points]
        primal, dual, products = zip(*spectra, strict=True)
        gap = np.array([point.X @ point.Z for point in points])
        centrality = np.array([each.min() for each in products]) * self.problem.n / gap
        of_each = np.log([primal, dual])
        logs = np.vstack([of_each.min(axis=2), of_each.sum(axis=2)]).T
        optimalities = [self._optimality(state) for state in states.T]
        history = {"t": states[-1].copy()}
        history |= record.columns(self.problem, optimalities, logs, centrality)
        if self.objective_error:
            history["objective_error"] = self.objective_error.at(self._triple(states))
        if kind := self.direction.invariant:
            sigma = self.centering or 0.0
            history["drift"] = record.drift(self.problem, kind, points, products, states[-1], sigma)
        *earlier, last = self.points(states)
        return history, [*earlier, as_last_point(last, self.problem.digest())]

    def first_point(self) -> Point:
        return self.points(self.start[:, None])[0]

    def excess(self, states: Array, threshold: Threshold) -> Array:
        if threshold.quantity == "gap":
            X, _, Z = self._triple(states)
            return np.array([x @ z for x, z in zip(X.T, Z.T, strict=True)]) - threshold.level
        least = [self._least_eigenvalues(state) for state in states.T]
        return np.array(least)[:, int(threshold.quantity == "dual")] - threshold.level

    def neighbours(self, state: Array, error: float) -> list[Array]:
        def state_of(point: Triple) -> Array:
            return np.concatenate([point.X, point.Z, point.u, state[-1:]])

        point, start = self._triple(state), self._triple(self.start)
        relative = error * self._tolerance(max(self.to_go(state), TINY))
        pairs = form.within_error(self.problem, point, start, relative, error * self.rtol)
        return [np.c_[state_of(one), state_of(other)] for one, other in pairs]

    def least_slack(self, state: Array) -> float:
        X, _, Z = self._triple(state)
        return float((self._least_eigenvalues(state) / [abs(X).max(), abs(Z).max()]).min())

    def singularity(self, state: Array) -> Verdict | None:
        """Look along the flow, which leads into a jump on which it is caught."""
        if self.direction.is_built_in:
            return None
        velocity = np.append(self.velocity(state)[self.moving], 0)
        size = abs(state[self.moving]).max()
        reach = CHATTER * self.rtol * size * velocity / (abs(velocity).max() + TINY)
        noise = CHATTER * self.rtol * abs(self.velocity(self.start)[self.moving]).max()
        if not (kind := singularity_along(self.velocity, state, reach, noise)):
            return None
        [point] = self.points(state[:, None])
        place = self.text_of(point, -math.ceil(math.log10(CHATTER * self.rtol * size)))
        return Ending.SINGULAR.verdict(
            name=self.direction.name, singularity=kind, place=place, time=state[-1]
        )

    def tangents(self) -> Array | None:
        """Return a basis of the changes with ΔX symmetric, A • ΔX = 0 and ΔZ = −Σ Δuᵢ Aᵢ."""
        layout, A = self.problem.layout, self.problem.constraints.A
        if layout.length > _MOST_SEARCHED:
            return None
        identity = np.eye(layout.length)
        asymmetry = identity - identity[layout.position(layout.columns, layout.rows)]
        primal = scipy.linalg.null_space(np.vstack([A.toarray(), asymmetry]))
        du = np.eye(self.problem.m)[:, self.problem.constraints.kept]
        dual = scipy.linalg.orth(np.vstack([-A.toarray().T, du]))
        return scipy.linalg.block_diag(primal, dual)

    def text_of(self, point: Point, decimals: int | None = None) -> str:
        gap = point.gap if decimals is None else round(point.gap, decimals)
        shown = point.u.round(8 if decimals is None else decimals) + 0.0  # + 0 turns −0 into 0
        u = np.array2string(shown, threshold=6, separator=", ", suppress_small=True)
        return f"the point with gap {gap:.8g} and u = {u}"

    def to_go(self, state: Array) -> float:
        point = self._triple(state)
        return float(self.objective_error.at(point) if self.objective_error else point.X @ point.Z)

    def _optimality(self, state: Array) -> Optimality:
        point = self._triple(np.ascontiguousarray(state))
        return record.optimality(self.problem, point, self.problem.constraints)

    def _error(self, state: Array) -> float:
        """Return the least `gap_tol` at which an infeasible run would be optimal at a state."""
        of_rows, of_entries = self.problem.natural_sizes
        residuals = self.problem.constraints.residuals(self._triple(state))
        sizes = of_rows[self.problem.kept], of_entries
        worst_row = record.worst_row(residuals, sizes, self.gap_tol)
        return max(self._optimality(state).error(), worst_row)

    def _allowed_gap(self, point: Triple) -> Array:
        is_dual = self.direction.moves == "dual"
        objective = self.problem.b @ point.u if is_dual else self.problem.C @ point.X
        return self.gap_tol * (1 + abs(objective))

    def _doubt_of_value(self, state: Array) -> Verdict | None:
        try:
            if self.objective_error:
                allowed = float(self._allowed_gap(self._triple(state)))
                self.objective_error.check(self.to_go(state), allowed)
        except NoDirection as error:
            return Ending.NO_DIRECTION.verdict(when="", cause=str(error))
        return None

    def gap_margin(self, states: Array) -> Array:
        if self.is_infeasible:
            errors = [self._error(each) for each in states.reshape(len(states), -1).T]
            return np.reshape(errors, states.shape[1:]) - self.gap_tol
        X, _, Z = point = self._triple(states)
        to_go = self.objective_error.at(point) if self.objective_error else (X * Z).sum(axis=0)
        return to_go - self._allowed_gap(point)

    def at_start(self) -> Verdict | None:
        if self.gap_margin(self.start) <= 0:
            return self._doubt_of_value(self.start) or OPTIMAL
        if self.level and (sides := self._within_level(self.start)).any():
            return self._jam(*sides)
        try:
            self._evaluate(self.start)
        except Unresolved as error:
            return Ending.NO_DIRECTION.verdict(when="at the start, ", cause=str(error))
        stop = self._inspect(0.0, self.start)
        # A contact is extrapolated, which takes a step; so it is left to the first one.
        return None if stop is None or stop.state is not None else stop.verdict

    def _least_eigenvalues(self, state: Array) -> Array:
        """Return the least eigenvalues of X and of Z."""
        return np.min(record.spectra(self.problem, self._triple(state))[:2], axis=1)

    def _within_level(self, state: Array) -> Mask:
        return self._least_eigenvalues(state) <= self.level

    def _jam(self, primal: bool, dual: bool) -> Verdict:
        faces = ("X",) * bool(primal) + ("Z",) * bool(dual)
        ending = Ending.EIGENVALUE_AT_TOLERANCE if self.level else Ending.JAM
        return ending.jam(boundary_of(primal, dual), faces, self.level)

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        if step.end - step.start > _STALLED * step.end:
            self.trouble = None
        if self.level and (sides := self._within_level(step.last)).any():
            return self._fall_to_level(step, sides)
        return self._inspect(step.end, step.last)

    def _fall_to_level(self, step: SolverStep, sides: Mask) -> Stop:
        def margin(side: int, place: float) -> float:
            return float(self._least_eigenvalues(step.at(place))[side]) - self.level

        at, side = min(
            (zeros.root(functools.partial(margin, side), step.start, step.end), side)
            for side in np.flatnonzero(sides).tolist()
        )
        return Stop(at, self._jam(primal=side == 0, dual=side == 1))

    def _inspect(self, place: float, state: Array) -> Stop | None:
        """Say whether the run ends at an accepted state, or just after it."""
        try:
            here, change = self._evaluate(state)
        except Unresolved as error:
            return Stop(place, self._lost(state, str(error)))
        if self.is_infeasible:
            bound = record.size_of(self._triple(self.start)) * _FAR
            if why := record.infeasibility(self.problem, self._optimality(state), bound):
                verdict = Ending.SEEMS_INFEASIBLE.verdict(when="", side=why.side, bound=bound)
                return Stop(place, verdict)
        if doubt := self._doubt_of_value(state):
            return Stop(place, doubt)
        if here.rounding > _NOISE_LIMIT:
            return Stop(place, self._lost(state, LOST_SLACK))
        if not self.direction.can_touch:
            return None
        ahead = self.approach.look_ahead(place, here, change, self._tolerance(self.to_go(state)))
        self.longest_step = min(ahead.longest_step or self._usual_step, self._max_step)
        if not (ahead.primal or ahead.dual):
            return None
        at_contact = state + self.velocity(state) / ahead.rate
        return Stop(place, self._jam(ahead.primal, ahead.dual), at_contact)

    def _lost(self, state: Array, cause: str) -> Verdict:
        return Ending.FLOW_NEEDS_DIGITS.verdict(gap=self.to_go(state), cause=cause)

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        if before == math.inf and self.trouble is not None:
            return Ending.NO_DIRECTION.verdict(when="", cause=str(self.trouble))
        if self.approach.close_call < before:
            return Ending.GRAZES_THE_CONE.verdict()
        if state is None:
            return None
        point = self._triple(state)
        now = self._optimality(state)
        if not self.is_infeasible and abs(now.apart - now.gap) > self._allowed_gap(point):
            return self._lost(state, "it has drifted off the constraints by more than the gap")
        if self._least_eigenvalues(state).min() <= 0:
            return self._lost(state, "its last point rounds to the boundary")
        return self._doubt_of_value(state)
