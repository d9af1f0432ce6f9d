"""The step rule of CSDP 6.2 (Borchers, 1999), with its default parameters and `perturbobj=0`.

The constants here are CSDP's own. They have no other reason, and changing one would end the match
with its iteration counts.
"""

import math

import numpy as np

from flows._core.map_system import NewtonMove, Residuals
from flows._map.mehrotra import Lengths, PredictorCorrector
from flows._numbers.arrays import Array, Stack
from flows._sdp.starts import scaled_start

_LEAST_FRACTION, _FRACTION_RANGE = 0.90, 0.07
_MOST_LANCZOS_STEPS = 30
_FIRST_RITZ_VALUE = 5
"""The Lanczos step at which it begins to look at its estimate."""


class LikeCsdp(PredictorCorrector):
    name = "csdp"
    gap_tol = 1e-8
    start = staticmethod(scaled_start)
    last: Lengths | None = None
    last_target = math.inf
    steps = 0

    def _damped(self, move: NewtonMove) -> Lengths:
        """The fraction is 0.90 + 0.07·min(α_P, α_D) of the last step, and at first 0.97."""
        shorter = min(self.last) if self.last and self.steps > 1 else 1.0
        fraction = self.step_fraction or _LEAST_FRACTION + _FRACTION_RANGE * shorter

        def length(rate: float, scaled_change: list[Stack]) -> float:
            step = fraction / max(_lanczos_rate(scaled_change) or rate, fraction)
            while step * rate > 0.9999:  # the estimate was too low, and the step leaves the cone
                step *= 0.9
            return step

        primal, dual = move.relative()
        return length(float(move.primal_rate), primal), length(float(move.dual_rate), dual)

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        """With r the share of the gap that the predictor's step would leave: r^(α_P + α_D) while
        all goes well, and otherwise min(r, 0.9). Once the iterate is feasible, at most ½."""
        ratio = max(predictor.gap_after(*self._damped(predictor)), 0.0)
        last = self.last or (0.0, 0.0)
        infeasibility = max(residuals.norms) / self.gap_tol
        long_steps = min(last) > 0.2 and sum(last) > 1
        going_well = infeasibility < 0.1 and long_steps and ratio < 1 and self.last_target > 1e-6
        centering = ratio ** sum(last) if going_well else min(ratio, 0.9)
        if infeasibility < 0.9:
            centering = min(centering, 0.5)
        self.last_target = centering * residuals.mu
        return centering

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        self.last = self._damped(corrector)
        self.steps += 1
        return self.last


def _lanczos_rate(stacks: list[Stack]) -> float | None:
    """The largest eigenvalue of −L⁻¹ΔM L⁻ᵀ as CSDP estimates it; None where that would be exact.

    The estimate can be off by some per cent, which sends a run along a visibly different path. It
    is a Ritz value from the vector of ones, taken once it has steadied, with 1% added.
    """
    edges = np.cumsum([stack[..., 0].size for stack in stacks])
    n = edges[-1]

    def times(vector: Array) -> Array:
        parts = zip(stacks, np.split(vector, edges[:-1]), strict=True)
        return -np.concatenate([(M @ part.reshape(len(M), -1, 1)).ravel() for M, part in parts])

    vector = np.full(n, n**-0.5)
    basis: list[Array] = []
    images: list[Array] = []
    ritz_values: list[float] = []
    for count in range(1, _MOST_LANCZOS_STEPS + 1):
        image = times(vector)
        if not np.isfinite(image).all():
            return None
        basis.append(vector)
        images.append(image)
        Q = np.array(basis)
        if count >= _FIRST_RITZ_VALUE:
            ritz_values.append(np.linalg.eigvalsh(Q @ np.transpose(images))[-1])

        # The next vector, orthogonalised twice. If there is none, the Ritz value is exact.
        vector = image - Q.T @ (Q @ image)
        vector -= Q.T @ (Q @ vector)
        size = np.linalg.norm(vector)
        if count == n or not size > 1e-16:
            return None
        vector /= size

        if len(ritz_values) < 3:
            continue
        latest = ritz_values[-1]
        change = abs(latest - ritz_values[-3]) / (1e-6 + abs(latest))
        if change < 0.2 and latest <= 1 / 3:  # the full step is safe by a wide margin
            break
        if change < 0.02 and len(ritz_values) > 3:
            return 1.01 * latest
    return ritz_values[-1]
