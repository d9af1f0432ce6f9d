"""The step rule of CSDP 6.2 (Borchers, 1999), with its default parameters and `perturbobj=0`.

The constants here are CSDP's own. They have no other reason, and changing one would end the match
with its iteration counts.
"""

import dataclasses
from typing import Self

import numpy as np

from flows._core.checks import check_centering, check_fields, check_fraction
from flows._numbers.arrays import Array, Stack
from flows._rules.built_in import SolversRule
from flows._rules.iterate import Choice, Iterate, Move
from flows._sdp.starting.starts import scaled_start

_LEAST_FRACTION, _FRACTION_RANGE = 0.90, 0.07
_MOST_LANCZOS_STEPS = 30
_FIRST_RITZ_VALUE = 5
"""The Lanczos step at which it begins to look at its estimate."""


@dataclasses.dataclass(frozen=True)
class Csdp(SolversRule):
    """Take CSDP's steps: a predictor without centring, and then a corrector.

    A run starts from multiples of I that are large beside the data, and stops at the relative gap
    1e-8.

    Attributes:
        step_fraction: γ, the share of the way to the boundary. By default it is CSDP's own, which
            is 0.90 + 0.07 times the shorter of the last two lengths.
        least_centering: a floor under the σ of the corrector.

    Examples:
        >>> import flows
        >>> rule = flows.rules.Csdp()
        >>> flows.iterate("hkm", problem=flows.example.nt_jam(), rule=rule).outcome
        'optimal'
    """

    step_fraction: float | None = None
    least_centering: float = 0.0

    _name = "csdp"
    _gap_tol = 1e-8
    _start = staticmethod(scaled_start)

    def __post_init__(self) -> None:
        check_fields(self, step_fraction=check_fraction, least_centering=check_centering)

    def __call__(self, now: Iterate) -> Choice:
        predictor = now.newton()
        ratio = max(predictor.gap_after(*self._lengths(now, predictor)) / now.gap, 0)
        centering = max(self._centering(now, ratio), self.least_centering)
        move = now.newton(centering, corrects=predictor)
        return move, *self._lengths(now, move)

    def _centering(self, now: Iterate, ratio: float) -> float:
        """Choose σ from r, the share of the gap that the predictor's step would leave.

        It is r^(α_P + α_D), with the last step's lengths, while all goes well, and otherwise
        min(r, 0.9). Once the iterate is feasible it is at most ½.
        """
        infeasibility = max(now.relative_residuals) / self._gap_tol
        centering = min(ratio, 0.9)
        if (last := now.last) and infeasibility < 0.1 and ratio < 1:
            was_long = min(last.primal, last.dual) > 0.2 and last.primal + last.dual > 1
            if was_long and last.centering * last.mu > 1e-6:
                centering = ratio ** (last.primal + last.dual)
        return min(centering, 0.5) if infeasibility < 0.9 else centering

    def _lengths(self, now: Iterate, move: Move) -> tuple[float, float]:
        shorter = min(now.last.primal, now.last.dual) if now.last and now.number > 1 else 1
        fraction = self.step_fraction or _LEAST_FRACTION + _FRACTION_RANGE * shorter

        def length(way: float, scaled_change: list[Stack]) -> float:
            step = fraction / max(_lanczos_rate(scaled_change) or 1 / way, fraction)
            while step > 0.9999 * way:  # the estimate was too low, and the step leaves the cone
                step *= 0.9
            return step

        primal, dual = move.scaled
        return length(move.alpha_primal, primal), length(move.alpha_dual, dual)

    def _centred(self, centering: float) -> Self:
        return dataclasses.replace(self, least_centering=centering)


def _lanczos_rate(stacks: list[Stack]) -> float | None:
    """Estimate the largest eigenvalue of −L⁻¹ΔM L⁻ᵀ as CSDP does, or None where it is exact.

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
