"""A cautious rule for finding where a problem's answer settles. It imitates no solver.

It shrinks the residuals only as fast as the gap. The iterates then stay bounded exactly when both
sides attain a common optimum, whether or not they have an interior; so their growth is evidence
about the problem, and not about the rule.
"""

import dataclasses
from typing import Self

from flows._rules.built_in import SolversRule
from flows._rules.iterate import Choice, Iterate
from flows._sdp.starting.starts import scaled_start

_MOST_CENTERING = 0.9


@dataclasses.dataclass(frozen=True)
class Settling(SolversRule):
    least_centering: float = 0.05

    _name = "Settling"
    _gap_tol = 1e-20
    _start = staticmethod(scaled_start)

    def __call__(self, now: Iterate) -> Choice:
        # Mehrotra's σ = (1 − α)² for the predictor's step α, kept away from 0 and from 1.
        predictor = now.newton()
        left = 1 - min(predictor._rough_alpha, 1)
        centering = min(max(left * left, self.least_centering), _MOST_CENTERING)
        move = now.newton(centering, corrects=predictor, residual_share=1 - centering)

        # One length for both sides, and after a short step a more cautious fraction.
        fraction = 0.6 + 0.3 * (now.last.primal if now.last else 1)
        step = min(fraction * move._rough_alpha, 1)
        return move, step, step

    def _centred(self, centering: float) -> Self:
        return dataclasses.replace(self, least_centering=centering)
