"""What solvers' step rules share: Mehrotra's predictor and corrector, with separate steps.

The predictor is the Newton direction for a small σ. How much of the gap it would remove sets the σ
of the corrector, which also cancels the predictor's second-order term ΔXΔZ.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeAlias, cast

from flows._core.map_system import M, MapSystem, NewtonMap, NewtonMove, Residuals, S
from flows._map.step_rule import Step
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import TINY
from flows._sdp.data import Data
from flows._sdp.points import Point

Lengths: TypeAlias = tuple[float, float]


class PredictorCorrector(ABC):
    """`step_fraction` replaces the solver's own γ, and `centering` is a floor under its σ."""

    fraction = 1.0
    name: ClassVar[str]
    gap_tol: ClassVar[float]

    def __init__(self, step_fraction: float | None, centering: float | None) -> None:
        self.step_fraction = step_fraction
        self.least_centering = centering or 0.0

    @staticmethod
    @abstractmethod
    def start(problem: Data) -> Point: ...
    @abstractmethod
    def predictor_centering(self, residuals: Residuals) -> float: ...
    @abstractmethod
    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float: ...
    @abstractmethod
    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths: ...

    def share(self, centering: float) -> float:
        """How much of the residuals a full step removes."""
        return 1.0

    def step(self, system: MapSystem[S, M], state: S) -> Step[S]:
        newton = cast(NewtonMap[S, NewtonMove], system)
        residuals = newton.residuals(state)
        predictor = newton.newton_move(state, self.predictor_centering(residuals))
        centering = max(self.corrector_centering(residuals, predictor), self.least_centering)
        corrector = newton.newton_move(state, centering, predictor, self.share(centering))
        primal, dual = self.lengths(residuals, corrector)
        if not min(primal, dual) > TINY:
            raise Unresolved("the step is too short to take")
        moved, motion = newton.advance(state, corrector, 1.0, 1 / primal, 1 / dual)
        rates = corrector.primal_rate, corrector.dual_rate
        return Step(moved, motion, rates, (1 / primal, 1 / dual), centering)


def damped(move: NewtonMove, fraction: float, longest: float = 1.0) -> Lengths:
    """`fraction` of each side's way to its boundary, up to `longest`."""
    primal, dual = (
        fraction / max(float(rate), fraction / longest)
        for rate in (move.primal_rate, move.dual_rate)
    )
    return primal, dual
