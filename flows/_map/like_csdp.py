"""The step rule of CSDP 6.2 (Borchers, 1999), with its default parameters and `perturbobj=0`."""

import math

import numpy as np

from flows._core.map_system import NewtonMove, Residuals
from flows._map.mehrotra import Lengths, PredictorCorrector
from flows._numbers.arrays import Array, Stack
from flows._sdp.starts import scaled_start


class LikeCsdp(PredictorCorrector):
    gap_tol = 1e-8
    start = staticmethod(scaled_start)
    last: Lengths | None = None
    last_target = math.inf
    steps = 0

    def _damped(self, move: NewtonMove) -> Lengths:
        """Bold after long steps, and at first."""
        shorter = min(self.last) if self.last and self.steps > 1 else 1.0
        fraction, lengths = self.step_fraction or 0.90 + 0.07 * shorter, []
        for rate, blocks in zip((move.primal_rate, move.dual_rate), move.relative(), strict=True):
            length = fraction / max(_lanczos(blocks) or float(rate), fraction)
            while length * rate > 0.9999:  # the estimate was too low
                length *= 0.9
            lengths.append(length)
        return lengths[0], lengths[1]

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        ratio = max(predictor.gap_after(*self._damped(predictor)), 0.0)
        last, residual = self.last or (0.0, 0.0), max(residuals.norms) / self.gap_tol
        going_well = residual < 0.1 and min(last) > 0.2 and sum(last) > 1 and ratio < 1
        centering = (
            ratio ** sum(last) if going_well and self.last_target > 1e-6 else min(ratio, 0.9)
        )
        centering = min(centering, 0.5) if residual < 0.9 else centering
        self.last_target = centering * residuals.mu
        return centering

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> Lengths:
        self.last, self.steps = self._damped(corrector), self.steps + 1
        return self.last


def _lanczos(stacks: list[Stack]) -> float | None:
    """The rate as CSDP estimates it, or None where its estimate would be exact.

    The estimate can be off by some per cent, which sends a run along a visibly different path. It
    is a Ritz value from the vector of ones, taken once it has steadied, with 1% added.
    """
    edges = np.cumsum([stack[..., 0].size for stack in stacks])
    vector = np.full(edges[-1], edges[-1] ** -0.5)
    basis, images, tops = list[Array](), list[Array](), list[float]()
    for count in range(1, 31):
        parts = zip(stacks, np.split(vector, edges[:-1]), strict=True)
        image = -np.concatenate([(M @ part.reshape(len(M), -1, 1)).ravel() for M, part in parts])
        if not np.isfinite(image).all():
            return None
        basis.append(vector)
        images.append(image)
        Q = np.array(basis)
        tops.append(np.linalg.eigvalsh(Q @ np.transpose(images))[-1] if count > 4 else math.nan)
        vector = image - Q.T @ (Q @ image)
        vector -= Q.T @ (Q @ vector)
        if count == edges[-1] or not (size := np.linalg.norm(vector)) > 1e-16:
            return None
        vector /= size
        change = abs(tops[-1] - tops[-3]) / (1e-6 + abs(tops[-1])) if count > 6 else math.inf
        if change < 0.2 and tops[-1] <= 1 / 3:
            break
        if change < 0.02 and count > 7:
            return 1.01 * tops[-1]
    return tops[-1]
