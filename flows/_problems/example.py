"""The paper's 2×2 example, which has scalar formulas."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flows._core.errors import UnusableTrace
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._core.map_system import AnyMapSystem, Measurement
from flows._core.records import History, Record
from flows._directions.direction import Direction, DirectionLike, kind_of, resolve
from flows._directions.kind import Kind
from flows._example import slack_point
from flows._example import starts as example_starts
from flows._example.form import ExampleForm
from flows._example.slack_point import Start, from_point
from flows._example.starts import check_start, check_starts
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Points
from flows._numbers.floats import FLOAT, NUMPY
from flows._problems.kind import Batching, ProblemKind, Setup, StartLike
from flows._rules.built_in import LongStep
from flows._rules.iterate import Rule
from flows._sdp.points import Point, Triple, triple
from flows._sdp.problem import example_data
from flows._sdp.runs.map import MapPoint, ProblemMap
from flows._sdp.steps.newton import MatrixDirection


class ExampleByMatrices(ProblemMap):
    """The example's map by matrices, in (x, y, u) and with its slacks, faces and tolerance."""

    def __init__(
        self, direction: MatrixDirection, start: Start, gap_tol: float, xp: Arithmetic
    ) -> None:
        problem = example_data()
        x, y, u = self.origin = start
        X, Z = np.array([[x, 1, 1, y], [1, -u, -u, 1]], float)
        point = Point(problem.layout, X, np.array([u], float), Z)
        super().__init__(problem, direction, point, None, gap_tol, xp)
        self.faces = slack_point.FACES

    def as_users_see(self, point: Triple, state: MapPoint) -> Points:
        return np.array([point.X[0], point.X[3], point.u[0]])

    def precise_point(self, state: MapPoint, nudge: Number) -> Points:
        return self.as_users_see(triple(super().precise_point(state, nudge)), state)

    def _log_slacks(self, state: MapPoint) -> tuple[float, float, float]:
        """Return those of xy − 1, which is det X, and of 1 ∓ u, which are the eigenvalues of Z."""
        of_X, (less, greater) = state.logs
        upper, lower = (less, greater) if state.floats.u[0] >= 0 else (greater, less)
        return sum(of_X), upper, lower

    def measure(self, state: MapPoint) -> Measurement:
        primal, *dual = self._log_slacks(state)
        return super().measure(state)._replace(primal=(primal,), dual=dual)

    def allowed_gap(self, state: MapPoint) -> float:
        return self.gap_tol

    def kept(self, state: MapPoint) -> tuple[float, ...]:
        x, y = self.algebra.exported(state.point.X[[0, 3]])
        return float(y - x), state.floats.u[0], *self._log_slacks(state)

    def record(
        self, rows: list[tuple[float, ...]], last: MapPoint | None
    ) -> tuple[History, Points]:
        d, u, *logs = np.array(rows).T
        P, m, p = np.exp(logs)
        history = slack_point.columns(
            slack_point.from_slacks(d, P, m, p, u, NUMPY), logs, self.moves
        )
        return history, slack_point.path_from(self.origin, history)


_BATCHED, _ONE_BY_ONE = 1 << 16, 1 << 7
"""A chunk of a sweep has so many starts."""
_COST_BY_MATRICES = 3000.0
"""A step with 100 digits takes so many microseconds."""
_SLACK_OF_MATRICES, _DIGITS_FOR_ANY_START = 1e-14, 60
"""With a smaller slack, float64 may fail to factor the matrices of a start."""


@dataclass(frozen=True)
class _ExampleSetup(Setup):
    start: Start
    has_scalar_route = True

    def flow(self, rtol: float, boundary_tol: float, max_step: float) -> FlowSystem:
        settings = FlowSettings(self.centering, self.gap_tol, rtol, boundary_tol, max_step)
        return self.direction.example_flow(self.start, settings)

    def map(self, xp: Arithmetic) -> AnyMapSystem:
        return self.direction.example_map(self.centering, self.gap_tol, xp).starting_at(self.start)

    def step_cost(self) -> float:
        return self.direction.cost_on_example

    def rounding(self) -> float:
        return self.direction.rounding_on_example()

    def gap_scale(self) -> float:
        return 1.0

    def settings(self) -> Record:
        return {"start": list(self.start)} | super().settings()


class _SetupByMatrices(_ExampleSetup):
    has_scalar_route = False

    def map(self, xp: Arithmetic) -> AnyMapSystem:
        return ExampleByMatrices(self.direction, self.start, self.gap_tol, xp)

    def step_cost(self) -> float:
        return _COST_BY_MATRICES

    def least_digits(self) -> int | None:
        slacks = from_point(*self.start, FLOAT)
        return None if min(slacks.P, slacks.w) > _SLACK_OF_MATRICES else _DIGITS_FOR_ANY_START


class Example(ProblemKind):
    form = ExampleForm()
    clocks = ("t", "tau")
    limit_columns = ("limit_x", "limit_y", "limit_u")
    gap_tol = 1e-10
    rtol = 1e-11  # a tenth of the gap, so that an error cannot pass for the optimum
    max_iterations = 200_000  # HKM takes about 60/λ² to jam, so this serves λ down to 0.02
    samples = 20_000
    compiles = True

    def direction(self, direction: DirectionLike) -> Direction:
        return resolve(direction)

    def setup(
        self,
        direction: Direction,
        start: StartLike | None,
        centering: float,
        gap_tol: float | None,
        rule: Rule | None = None,
    ) -> Setup:
        """Set up a run. A solver's own start is no (x, y, u), and so is not used."""
        kind = kind_of(direction)
        route = _ExampleSetup if rule is None or type(rule) is LongStep else _SetupByMatrices
        setup = route(
            kind, kind.centering(centering), self.checked_gap_tol(gap_tol), check_start(start)
        )
        kind.check_start(setup.start)
        return setup

    def starts(self, starts: Iterable[StartLike]) -> Points:
        return check_starts(starts)

    def sample(self, indices: range, seed: int, distance: float) -> Points:
        return example_starts.sample_range(indices, seed)

    def sample_settings(self, distance: float) -> Record:
        return {"problem": None, "distance": None}

    def batching(self, direction: Kind) -> Batching:
        try:
            return Batching(_BATCHED, direction.batched().fingerprint)
        except UnusableTrace:
            return Batching(_ONE_BY_ONE)

    def digest(self) -> str:
        return hashlib.sha256().hexdigest()[:12]
