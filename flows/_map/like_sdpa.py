"""The step rule of SDPA 7 (Yamashita, Fujisawa and Kojima), with Debian's parameters."""

from flows._core.map_system import NewtonMove, Residuals
from flows._map.mehrotra import Lengths, PredictorCorrector, damped
from flows._sdp.data import Data
from flows._sdp.points import Point
from flows._sdp.starts import identity_start

_SIZE = 100.0
_CENTERING = {True: 0.1, False: 0.2}
"""The least σ, when the iterate is feasible and when it is not."""


class LikeSdpa(PredictorCorrector):
    gap_tol = 1e-7
    first: Residuals | None = None

    @staticmethod
    def start(problem: Data) -> Point:
        return identity_start(problem, _SIZE, _SIZE)

    def _feasible(self, residuals: Residuals) -> list[bool]:
        return [residual <= self.gap_tol for residual in residuals.largest_entries]

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0 if all(self._feasible(residuals)) else _CENTERING[False]

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        # SDPA does not look for the predictor's way to the boundary: it supposes a step of 0.9.
        ratio, feasible = predictor.gap_after(0.9, 0.9), all(self._feasible(residuals))
        centering = max(ratio * ratio if ratio < 1 else ratio, _CENTERING[feasible])
        return min(centering, 1.0) if feasible else centering

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        fraction, feasible = self.step_fraction or 0.9, self._feasible(residuals)
        lengths = list(damped(corrector, fraction, 100 * fraction))
        # A feasible side may pass the full step, but only if that improves its objective.
        for side, improves in enumerate(corrector.improves()):
            if not (feasible[side] and improves):
                lengths[side] = min(1.0, lengths[side], *[lengths[1 - side]] * feasible[side])
        self.first = self.first or residuals
        if not all(feasible):
            while max(lengths) > 1e-6 and self._outruns_residuals(
                self.first, residuals, corrector, lengths
            ):
                lengths = [min(each, 0.95 * max(lengths)) for each in lengths]
        elif (left := corrector.gap_after(lengths[0], lengths[1])) < 0:
            lengths = [each / (1 - left) for each in lengths]
        return lengths[0], lengths[1]

    def _outruns_residuals(
        self, first: Residuals, residuals: Residuals, move: NewtonMove, lengths: list[float]
    ) -> bool:
        """Whether μ would fall too far ahead of what is left of the first residuals."""
        sides = zip(lengths, residuals.largest_entries, first.largest_entries, strict=True)
        left = max((1 - step) * now / then if then > 1e-9 else 0.0 for step, now, then in sides)
        return left * left * first.mu > 3 * residuals.mu * move.gap_after(lengths[0], lengths[1])
