"""A cautious rule for finding where a problem's answer settles. It imitates no solver.

It shrinks the residuals only as fast as the gap. The iterates then stay bounded exactly when both
sides attain a common optimum, whether or not they have an interior; so their growth is evidence
about the problem, and not about the rule.
"""

from flows._core.map_system import NewtonMove, Residuals
from flows._map.mehrotra import Lengths, PredictorCorrector, damped
from flows._sdp.starts import scaled_start


class Settling(PredictorCorrector):
    name = "Settling"
    gap_tol = 1e-20
    last = 1.0
    """The length of the last step."""

    start = staticmethod(scaled_start)

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        """Mehrotra's σ = (1 − α)² for the predictor's step α, kept away from 0 and from 1."""
        length = min(damped(predictor, 1.0))
        return min(max((1 - length) ** 2, 0.05), 0.9)

    def share(self, centering: float) -> float:
        return 1 - centering

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        """One length for both sides, and after a short step a more cautious fraction."""
        self.last = min(damped(corrector, 0.6 + 0.3 * self.last))
        return self.last, self.last
