"""Any semidefinite program, given by its matrices."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flows._core.checks import as_list
from flows._core.errors import InputError, UndefinedAtStart
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._core.map_system import AnyMapSystem
from flows._core.records import Record
from flows._directions.direction import Direction, DirectionLike, kind_of, resolve
from flows._directions.kind import Kind
from flows._directions.users import Function
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.libraries import blas_threads
from flows._problems.kind import Batching, ProblemKind, Setup, StartLike
from flows._rules.built_in import SolversRule
from flows._rules.iterate import Rule
from flows._sdp.data import Data
from flows._sdp.points import InfeasiblePoint, Point, carrying_residuals, triple
from flows._sdp.problem import Problem, data_of
from flows._sdp.runs.flow import ProblemFlow
from flows._sdp.runs.form import MatrixForm
from flows._sdp.runs.map import ProblemMap
from flows._sdp.starting import starts as problem_starts


@dataclass(frozen=True)
class _GeneralSetup(Setup):
    start: Point
    problem: Data

    def flow(self, rtol: float, boundary_tol: float, max_step: float) -> FlowSystem:
        if self.least_digits():
            raise InputError(
                "the start is so near the boundary that float64 rounds it to a point outside; "
                "a flow cannot start there, but a map with more digits can"
            )
        settings = FlowSettings(self.centering, self.gap_tol, rtol, boundary_tol, max_step)
        return ProblemFlow(self.problem, self.direction, self.start, settings)

    def map(self, xp: Arithmetic) -> AnyMapSystem:
        return ProblemMap(
            self.problem, self.direction, self.start, self.centering, self.gap_tol, xp
        )

    def least_digits(self) -> int | None:
        return problem_starts.digits_needed(self.start)

    def _sizes(self) -> tuple[Data, int]:
        """Return the problem in the blocks that a run works with, and the cubes of their sizes."""
        X, _, Z = triple(self.start)
        problem = self.problem.refined(X, Z) if self.direction.is_built_in else self.problem
        # Each entry that passes through NumPy costs as much as some forty multiplications.
        cubes = sum(number * (size**3 + 40 * size**2) for _, number, size in problem.layout.groups)
        return problem, cubes

    def step_cost(self) -> float:
        problem, cubes = self._sizes()
        m = problem.m
        direction = self.direction
        overhead = 1000 + 600 * len(problem.layout.groups)
        blocks = direction.cost_of_blocks * cubes + direction.dense_schur * 0.3 * m * cubes
        schur_by_pairs = 0.2 * problem.A.nnz**2
        schur_by_products = 0.1 * m * (cubes + m * problem.layout.length / 2)
        factorisation = 0.03 * m**3
        return overhead + blocks + min(schur_by_pairs, schur_by_products) + factorisation

    def float64_step_cost(self) -> float:
        """Estimate a step's microseconds in float64, with factors that are fitted to SDPLIB."""
        problem, cubes = self._sizes()
        m, nonzeros = problem.m, problem.A.nnz
        direction = self.direction
        blocks = 4e-3 * direction.cost_of_blocks * cubes + direction.dense_schur * 2e-4 * m * cubes
        schur_by_pairs = 5e-3 * nonzeros**2
        schur_by_products = 1e-3 * m * (2 * problem.layout.length + nonzeros)
        factorisation = 2e-5 * m**3
        overhead = super().float64_step_cost()
        return overhead + blocks + min(schur_by_pairs, schur_by_products) + factorisation

    def rounding(self) -> float:
        return self.direction.rounding_at(self.problem, triple(self.start))

    def gap_scale(self) -> float:
        return 1 + abs(float(self.problem.C @ triple(self.start).X))

    def settings(self) -> Record:
        settings = {"problem": self.problem.name} | super().settings()
        if isinstance(self.start, InfeasiblePoint):
            settings["infeasible_start"] = True
        return settings

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with blas_threads(self.problem.layout.blocks), super().running():
            yield


class General(ProblemKind):
    form = MatrixForm()
    clocks = ("t",)
    limit_columns = ()
    gap_tol = 1e-7  # as solvers have it: float64 seldom resolves a matrix much further
    rtol = 1e-9
    max_iterations = 2000
    samples = 8  # a run can take seconds
    compiles = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.data = data_of(problem)

    def direction(self, direction: DirectionLike) -> Direction:
        chosen = resolve(direction, Function)
        kind_of(chosen).check_general()
        return chosen

    def setup(
        self,
        direction: Direction,
        start: StartLike | None,
        centering: float,
        gap_tol: float | None,
        rule: Rule | None = None,
    ) -> Setup:
        kind = kind_of(self.direction(direction))
        sigma = kind.centering(centering)
        tolerance = self.checked_gap_tol(gap_tol)
        if start is not None:
            point = problem_starts.check(self.problem, start)
        elif isinstance(rule, SolversRule):
            point = rule._start(self.data)
        else:
            point = problem_starts.default_start(self.data)
        if isinstance(rule, SolversRule):
            point = carrying_residuals(point)
        if kind.moves != "both" and isinstance(point, InfeasiblePoint):
            raise UndefinedAtStart(
                f"{kind.name} moves one side only, so it needs a start that is feasible on both"
            )
        return _GeneralSetup(kind, sigma, tolerance, point, self.data)

    def starts(self, starts: Iterable[StartLike]) -> list[StartLike]:
        return as_list(starts, "starts")

    def sample(self, indices: range, seed: int, distance: float) -> list[Point]:
        return problem_starts.sample_range(self.problem, indices, distance, seed)

    def sample_settings(self, distance: float) -> Record:
        return {"problem": self.problem.name, "distance": distance}

    def batching(self, direction: Kind) -> Batching:
        return Batching(1, is_in_python=True)

    def digest(self) -> str:
        return self.data.digest()
