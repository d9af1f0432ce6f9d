"""Any semidefinite program, given by its matrices."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flows._core.errors import as_list
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._core.map_system import AnyMapSystem
from flows._core.records import Record
from flows._directions.direction import Direction, DirectionLike, kind_of, resolve
from flows._directions.function import Function
from flows._directions.kind import Kind
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.threads import blas_threads
from flows._problems.posed import Posed, Setup, StartLike
from flows._sdp import starts as problem_starts
from flows._sdp.data import Data
from flows._sdp.flow import ProblemFlow
from flows._sdp.interior import centre_of
from flows._sdp.map import ProblemMap
from flows._sdp.points import MatrixForm, Point, triple
from flows._sdp.problem import Problem, data_of


@dataclass(frozen=True)
class _GeneralSetup(Setup):
    problem: Data
    start: Point

    def flow(self, rtol: float, boundary_tol: float) -> FlowSystem:
        settings = FlowSettings(self.centering, self.gap_tol, rtol, boundary_tol)
        return ProblemFlow(self.problem, self.direction, self.start, settings)

    def map(self, xp: Arithmetic) -> AnyMapSystem:
        return ProblemMap(
            self.problem, self.direction, self.start, self.centering, self.gap_tol, xp
        )

    def step_cost(self) -> float:
        cubes = sum(size**3 if size > 0 else -size for size in self.problem.layout.blocks)
        return 500 + (2 * self.problem.m + 50) * cubes + self.problem.m**3

    def rounding(self) -> float:
        return self.direction.rounding_at(self.problem, triple(self.start))

    def gap_scale(self) -> float:
        return 1 + abs(float(self.problem.C @ triple(self.start).X))

    def settings(self) -> Record:
        return {"problem": self.problem.name} | super().settings()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with blas_threads(self.problem.layout.blocks), super().running():
            yield


class General(Posed):
    form, clocks, limit_columns = MatrixForm(), ("t",), ()
    gap_tol, rtol, max_iterations, samples, compiles = 1e-7, 1e-9, 2000, 8, False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.data = problem, data_of(problem)

    def direction(self, direction: DirectionLike) -> Direction:
        chosen = resolve(direction, Function)
        kind_of(chosen).check_general()
        return chosen

    def setup(
        self,
        direction: DirectionLike,
        start: StartLike | None,
        centering: float,
        gap_tol: float | None,
    ) -> Setup:
        kind = kind_of(self.direction(direction))
        sigma, tolerance = kind.centering(centering), self.checked_gap_tol(gap_tol)
        point = centre_of(self.data) if start is None else problem_starts.check(self.problem, start)
        return _GeneralSetup(kind, sigma, tolerance, self.data, point)

    def starts(self, starts: Iterable[StartLike]) -> list[StartLike]:
        return as_list(starts, "starts")

    def sample(self, indices: range, seed: int, distance: float) -> list[Point]:
        return problem_starts.sample_range(self.problem, indices, distance, seed)

    def sample_settings(self, distance: float) -> Record:
        return {"problem": self.problem.name, "distance": distance}

    def chunk_size(self, direction: Kind) -> int:
        return 1

    def digest(self) -> str:
        return self.data.digest()
