"""The step rule of SDPA 7 (Yamashita, Fujisawa and Kojima), with Debian's parameters.

The constants here are SDPA's own, and those of its parameter file have their names beside them.
"""

from flows._core.map_system import NewtonMove, Residuals
from flows._map.mehrotra import Lengths, PredictorCorrector, damped
from flows._sdp.data import Data
from flows._sdp.points import Point
from flows._sdp.starts import identity_start

_START_SIZE = 100.0  # lambdaStar
_FEASIBLE_CENTERING = 0.1  # betaStar
_INFEASIBLE_CENTERING = 0.2  # betaBar
_FRACTION = 0.9  # gammaStar
_LONGEST_STEP = 100
_SHORTEST_STEP = 1e-6
_FEASIBLE_AT_FIRST = 1e-9


class LikeSdpa(PredictorCorrector):
    name = "sdpa"
    gap_tol = 1e-7  # epsilonStar and epsilonDash
    first: Residuals | None = None

    @staticmethod
    def start(problem: Data) -> Point:
        return identity_start(problem, _START_SIZE, _START_SIZE)

    def _feasible(self, residuals: Residuals) -> list[bool]:
        """For the primal and for the dual."""
        return [residual <= self.gap_tol for residual in residuals.largest_entries]

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0 if all(self._feasible(residuals)) else _INFEASIBLE_CENTERING

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        """r², where r is the share of the gap that the predictor would leave; r if that is more."""
        # SDPA does not look for the predictor's way to the boundary: it supposes a step of 0.9.
        ratio = predictor.gap_after(_FRACTION, _FRACTION)
        centering = ratio * ratio if ratio < 1 else ratio
        if all(self._feasible(residuals)):
            return min(max(centering, _FEASIBLE_CENTERING), 1.0)
        return max(centering, _INFEASIBLE_CENTERING)

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        fraction = self.step_fraction or _FRACTION
        feasible = self._feasible(residuals)
        lengths = list(damped(corrector, fraction, _LONGEST_STEP * fraction))

        # A feasible side may pass the full step, but only if that improves its objective.
        for side, improves in enumerate(corrector.improves()):
            if not feasible[side]:
                lengths[side] = min(lengths[side], 1.0)
            elif not improves:
                lengths[side] = min(*lengths, 1.0)

        first = self.first = self.first or residuals
        if not all(feasible):
            while max(lengths) > _SHORTEST_STEP and _outruns(first, residuals, corrector, lengths):
                lengths = [min(each, 0.95 * max(lengths)) for each in lengths]
        elif (left := corrector.gap_after(lengths[0], lengths[1])) < 0:
            lengths = [each / (1 - left) for each in lengths]  # only as far as the gap 0
        return lengths[0], lengths[1]


def _outruns(first: Residuals, now: Residuals, move: NewtonMove, lengths: list[float]) -> bool:
    """Whether μ would fall too far ahead of θ, the share of the first residuals that is left."""
    sides = zip(lengths, now.largest_entries, first.largest_entries, strict=True)
    theta = max(
        (1 - step) * residual / initial if initial > _FEASIBLE_AT_FIRST else 0.0
        for step, residual, initial in sides
    )
    return theta * theta * first.mu > 3 * now.mu * move.gap_after(lengths[0], lengths[1])
