"""The paper's step along Mehrotra's corrected direction, which shows what the corrector does."""

from flows._core.map_system import NewtonMove, Residuals
from flows._core.results import MapRun
from flows._directions.direction import DirectionLike
from flows._map.mehrotra import Lengths, PredictorCorrector, damped
from flows._map.plan import USUAL_FRACTION, plan_map
from flows._sdp.interior import centre_of
from flows._sdp.problem import Problem


class _CorrectorAlone(PredictorCorrector):
    """No centring, and one length for both sides, from the central start."""

    name = "corrector"
    gap_tol = 1e-7
    start = staticmethod(centre_of)

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        return 0.0

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        length = min(damped(corrector, self.step_fraction or USUAL_FRACTION))
        return length, length


def iterate_corrected(
    direction: DirectionLike, *, problem: Problem, step_fraction: float
) -> MapRun:
    plan = plan_map(direction, None, problem, _CorrectorAlone, step_fraction=step_fraction)
    return plan.run(None, None, escalates=True)
