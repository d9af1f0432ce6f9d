"""The example's map through its 2×2 matrices, for step rules that solve Newton's equations."""

import numpy as np

from flows._core.map_system import Measurement
from flows._core.records import History
from flows._example import slack_point
from flows._example.direction import Start
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Points
from flows._numbers.floats import NUMPY
from flows._sdp.map import MapPoint, ProblemMap
from flows._sdp.newton import MatrixDirection
from flows._sdp.points import Point, Triple, triple
from flows._sdp.problem import example_data


class ExampleByMatrices(ProblemMap):
    """It takes and gives (x, y, u), and has the example's slacks, faces and absolute tolerance."""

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

    def long_point(self, state: MapPoint, nudge: Number) -> Points:
        return self.as_users_see(triple(super().long_point(state, nudge)), state)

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
        history = slack_point.columns(slack_point.from_slacks(d, P, m, p, u, NUMPY), logs)
        return history, slack_point.path_from(self.origin, history)
