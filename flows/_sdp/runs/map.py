"""Maps on a general problem, in float64 or multiprecision."""

import functools
from typing import Any, NamedTuple, cast

import numpy as np

from flows._core.errors import NoDirection
from flows._core.map_system import Measurement
from flows._core.records import History
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import FLOAT_DIGITS, Array, Flat, Number, irregular
from flows._numbers.multiprecision.precise import as_fraction
from flows._sdp.data import Data
from flows._sdp.points import (
    InfeasiblePoint,
    Point,
    Triple,
    as_last_point,
    as_written,
    triple,
    with_gap,
)
from flows._sdp.runs import form, record
from flows._sdp.runs.record import Optimality
from flows._sdp.steps.factored import LOST_SLACK, FactoredPoint, MatrixSearch
from flows._sdp.steps.newton import MatrixDirection, Target, checked_search

_NOISY_STEPS = 12
"""A patient run goes on this long through rounding, as solvers do: optimality speaks for
itself, though a jam would not."""
_CHECKS_PER_STEP = 3
"""A step checks the rounding of one point and of two directions."""
_NOISE_LIMIT = 1e-3
"""The share of the least eigenvalues, or of a step, that rounding may change in float64."""
_LEFT_AT_A_JAM = 10
"""A jam's limit may be off by so many times the jam rule's tolerance, which is only an estimate."""
_RUNAWAY_GAP, _RUNAWAY_GROWTH = 1e150, 1e30
"""A run is given up once its gap is past the first, and has grown by the second. Its record is in
floats, and would soon overflow."""
_SAFE_SIZE = 1e150


class MapPoint(FactoredPoint):
    """An iterate, with what is measured of it kept."""

    @functools.cached_property
    def logs(self) -> tuple[list[float], list[float]]:
        return self.log_slacks()

    @functools.cached_property
    def optimality(self) -> Optimality:
        if self.is_infeasible:
            return record.optimality(self.problem, self.point, self.constraints, self.residuals)
        rounded = record.optimality(self.problem, self.floats, self.problem.constraints)
        return rounded._replace(gap=float(self.gap))

    @functools.cached_property
    def largest_residuals(self) -> tuple[float, float]:
        """The largest entry of each residual. A feasible run has none but rounding."""
        if not self.is_infeasible:
            return 0.0, 0.0
        primal, dual = (abs(each).max() for each in self.residuals)
        return primal, dual

    @property
    def relative_residuals(self) -> tuple[float, float]:
        if not self.is_infeasible:
            return 0.0, 0.0
        return self.optimality.primal_residual, self.optimality.dual_residual

    @functools.cached_property
    def floats(self) -> Triple:
        return Triple(*(part.astype(float) for part in self.point))


class _Row(NamedTuple):
    point: Point
    optimality: Optimality
    logs: tuple[float, float, float, float]
    centrality: float
    to_go: float


class ProblemMap:
    """The `MapSystem` of any problem. It also solves for any target that a step rule sets."""

    tolerance = 1e-12  # a sum over a matrix has some ten times the rounding of the example's
    scale_free = False
    unresolved = LOST_SLACK

    def __init__(
        self,
        problem: Data,
        direction: MatrixDirection,
        start: Point,
        centering: float | None,
        gap_tol: float,
        xp: Arithmetic,
    ) -> None:
        self.given = problem
        self.direction = direction
        self.name = direction.name
        self.is_built_in = direction.is_built_in
        self.has_target = direction.has_target
        self.n = problem.n
        self.moves = direction.moves
        self.objective_error = None
        if self.moves != "both":
            self.objective_error = record.ObjectiveError(problem, self.moves)
        self.start = triple(start)
        self._written = as_written(start) if xp.digits else None
        self.is_infeasible = isinstance(start, InfeasiblePoint)
        self.centering = centering
        self.gap_tol = gap_tol
        self.xp = xp
        self.algebra = xp.blocks
        self.faces: tuple[str, ...] = ("X",) * problem.n + ("Z",) * problem.n

        # A built-in direction keeps whatever blocks it finds. A user's gets those that were given.
        self.problem = problem.refined(self.start.X, self.start.Z) if self.is_built_in else problem
        self._magnitudes = abs(self.problem.A).T.tocsr()

        self._runaway_gap = max(_RUNAWAY_GAP, _RUNAWAY_GROWTH * start.gap)
        self.noise_limit = _NOISE_LIMIT
        if xp.digits is not None:  # then a quarter of the digits must be left, up to float64's
            self.noise_limit = min(_NOISE_LIMIT, float(xp.eps) ** 0.25 + 10.0**-FLOAT_DIGITS)
        self.is_patient = False
        """Whether the run may go on for some steps after rounding has spoilt a result."""
        self._noisy = 0

    def _at(self, point: Triple) -> MapPoint:
        own = Triple(*map(self.algebra.array, point))
        return MapPoint(self.problem, own, self.algebra, self.is_infeasible)

    def initial(self) -> MapPoint:
        X, u, Z = self._written or self.start
        X = X[self.problem.origin]
        Z = Z[self.problem.origin]
        if not self.is_infeasible and self.xp.digits is not None:  # (4) must hold to every digit
            constraints = self.problem.constraints_in(self.algebra, exact=False)
            Z = constraints.C - constraints.adjoint(self.algebra.array(u))
        return self._at(Triple(X, u, Z))

    def _require_accuracy(self, sound: bool, complaint: str) -> None:
        """Count a result that rounding has spoilt, and stop once the patience is used up."""
        if not sound:
            self._noisy += 1
            if not self.is_patient or self._noisy > _CHECKS_PER_STEP * _NOISY_STEPS:
                raise Unresolved(complaint)

    def measure(self, state: MapPoint) -> Measurement:
        self._require_accuracy(state.rounding <= self.noise_limit, self.unresolved)
        if state.gap > self._runaway_gap:
            raise NoDirection(f"the gap has run away, past {self._runaway_gap:.0e}")
        optimal = self._meets_residuals(state) if self.is_infeasible else self._meets_gap(state)
        return Measurement(state.gap, optimal, *state.logs, certain=not self._noisy)

    def allowed_gap(self, state: MapPoint) -> float:
        return state.optimality.allowed(self.gap_tol, self.moves)

    def _to_go(self, state: MapPoint) -> float:
        if self.objective_error is None:
            return state.gap
        return float(self.objective_error.at(state.floats, self.problem.origin))

    def _meets_gap(self, state: MapPoint) -> bool:
        now = state.optimality
        allowed = self.allowed_gap(state)
        if self.objective_error:
            self.objective_error.check(self._to_go(state), allowed)
        if not self._to_go(state) <= allowed:
            return False
        # On the constraints, C • X − bᵀu = X • Z.
        if self.xp.digits is None and abs(now.apart - now.gap) > allowed:
            raise Unresolved("the iterates have drifted off the constraints by more than the gap")
        return True

    def _meets_residuals(self, state: MapPoint) -> bool:
        """Or else the iterate may show that there is no feasible point of any sensible size."""
        rows = self.given, state.residuals, self.problem.origin
        if state.optimality.error() <= self.gap_tol and record.meets_each_row(*rows, self.gap_tol):
            return True
        bound = record.size_bound(record.size_of(self.start), self.gap_tol)
        if why := record.infeasibility(self.problem, state.optimality, bound):
            raise why
        return False

    def rounding(self, state: MapPoint) -> Number:
        return state.rounding**0.5  # the Schur complement is worse conditioned than X and Z

    def search(self, state: MapPoint, target: Target) -> MatrixSearch:
        change, relative_residual = checked_search(self.direction, state, target)
        complaint = f"the {self.name} system is too ill-conditioned to solve"
        self._require_accuracy(relative_residual <= self.noise_limit**2, complaint)
        return MatrixSearch(state, change)

    def check_dual_change(self, search: MatrixSearch) -> None:
        """Check that ΔZ = −Σ ΔuᵢAᵢ has not cancelled to its rounding, which Z⁻¹ would magnify."""
        du = search.change.u
        size = self._size(du) or 1.0  # Δu may be beyond the range of floats
        terms = self.problem.layout.stacks(self._magnitudes @ abs((du / size).astype(float)))
        noise = (
            self.algebra.eps
            * size
            * max(
                (Z.inverse_diagonal * each.diagonal(axis1=1, axis2=2)).max()
                for Z, each in zip(search.here.Z, terms, strict=True)
            )
        )
        is_sound = noise <= self.noise_limit * max(*search.known_rates(), 1)
        self._require_accuracy(is_sound, self.unresolved)

    def move(self, state: MapPoint) -> MatrixSearch:
        search = self.search(state, Target(self.centering))
        self.check_dual_change(search)
        return search

    def moved(self, search: MatrixSearch, primal: float, dual: float) -> MapPoint:
        """Return the iterate after steps of these lengths."""
        X, u, Z = search.here.point
        dX, du, dZ = search.change
        return self._at(Triple(X + dX * primal, u + du * dual, Z + dZ * dual))

    def centrality_after(self, search: MatrixSearch, primal: float, dual: float) -> float:
        return self.moved(search, primal, dual).centrality()

    def motion(self, search: MatrixSearch, primal: float, dual: float) -> Number:
        """Add up each side's relative change of the gap, and the relative change of its entries."""
        X, _, Z = search.here.point
        dX, _, dZ = search.change
        to_go = self._to_go(cast(MapPoint, search.here))
        of_X, of_Z = (abs(slope) / to_go for slope in search.slopes)
        motion = primal * (of_X + self._size(dX) / self._size(X))
        return motion + dual * (of_Z + self._size(dZ) / self._size(Z))

    def advance(
        self,
        state: MapPoint,
        move: MatrixSearch,
        fraction: Number,
        primal_rate: Number,
        dual_rate: Number,
    ) -> tuple[MapPoint, Number]:
        primal = cast(float, self.xp.number(fraction) / primal_rate)
        dual = cast(float, self.xp.number(fraction) / dual_rate)
        return self.moved(move, primal, dual), self.motion(move, primal, dual)

    def point(self, state: MapPoint) -> Any:
        return self.as_users_see(state.floats, state)

    def as_users_see(self, point: Triple, state: MapPoint) -> Any:
        """Return a point of floats, at or beside an iterate, in the blocks that the user gave."""
        X, Z = np.zeros((2, self.given.layout.length))
        X[self.problem.origin] = point.X
        Z[self.problem.origin] = point.Z
        kind = InfeasiblePoint if self.is_infeasible else Point
        gap = float(state.gap) if self.xp.digits else None
        return with_gap(kind(self.given.layout, X, point.u, Z), gap)

    def _in_given_blocks(self, flat: Flat) -> Flat:
        """Return a matrix with every digit, in the numbers and the blocks that users see."""
        own = self.algebra.exported(flat)
        given = np.full(self.given.layout.length, 0 * own[0])
        given[self.problem.origin] = own
        return given

    def change_as_users_see(self, search: MatrixSearch) -> tuple[Array, Array, Array]:
        dX, du, dZ = search.change
        dense_X, dense_Z = (self.given.layout.dense(self._in_given_blocks(M)) for M in (dX, dZ))
        return dense_X, self.algebra.exported(du), dense_Z

    def neighbours(self, state: MapPoint, error: float) -> list[tuple[Point, ...]]:
        # At a jam the point has `tolerance` left to go, however many digits it has.
        share = max(error * float(state.rounding), _LEFT_AT_A_JAM * self.tolerance)
        pairs = form.within_error(self.problem, state.floats, state.floats, share, share)
        return [tuple(self.as_users_see(each, state) for each in pair) for pair in pairs]

    def precise_point(self, state: MapPoint, nudge: Number) -> Any:
        (X, u, Z), _ = self.in_full(state)
        layout = self.given.layout
        pattern = 2 + irregular(layout.rows, layout.columns)
        return Point(layout, X + X * pattern * nudge, u + u * nudge, Z + Z * pattern * nudge)

    def in_full(self, state: MapPoint) -> tuple[Triple, float]:
        """Return the point with every digit in the given blocks, and the tolerance it meets."""
        X, u, Z = state.point
        full = Triple(self._in_given_blocks(X), self.algebra.exported(u), self._in_given_blocks(Z))
        return full, state.optimality.error()

    def kept(self, state: MapPoint) -> Any:
        primal, dual = state.logs
        logs = min(primal), min(dual), sum(primal), sum(dual)
        centrality, to_go = float(state.centrality()), float(self._to_go(state))
        return _Row(self.point(state), state.optimality, logs, centrality, to_go)

    def record(self, rows: list[Any], last: MapPoint | None) -> tuple[History, Any]:
        points, optimalities, logs, centrality, to_go = zip(*rows, strict=True)
        history = record.columns(self.given, optimalities, np.array(logs), np.array(centrality))
        if self.objective_error:
            history["objective_error"] = np.array(to_go)
        exact = None
        if (
            last is not None
            and self.xp.digits
            and all(np.isfinite(part).all() for part in last.floats)
        ):
            full, _ = self.in_full(last)
            exact = Triple(
                *(np.array([as_fraction(each) for each in part], object) for part in full)
            )
        return history, [*points[:-1], as_last_point(points[-1], self.given.digest(), exact)]

    def _size(self, flat: Flat) -> Number:
        """Return the largest entry's size, with every digit only if digits are being tested."""
        rounded = abs(flat.astype(float)).max()
        return (
            float(rounded)
            if self.is_built_in and 1 / _SAFE_SIZE < rounded < _SAFE_SIZE
            else abs(flat).max()
        )
