"""The step rule of SDPA 7 (Yamashita, Fujisawa and Kojima), with Debian's parameters.

The constants here are SDPA's own, and those of its parameter file have their names beside them.
"""

import dataclasses
from typing import Self

from flows._core.checks import check_centering, check_fields, check_fraction
from flows._rules.built_in import SolversRule
from flows._rules.iterate import Choice, Iterate, Move
from flows._sdp.data import Data
from flows._sdp.points import Point
from flows._sdp.starting.starts import identity_start

_START_SIZE = 100.0  # lambdaStar
_FEASIBLE = 1e-7  # epsilonDash
_SUPPOSED_STEP = 0.9
"""SDPA does not look for the predictor's way to the boundary: it supposes a step of this length."""
_LONGEST_STEP = 100
_SHORTEST_STEP = 1e-6
_FEASIBLE_AT_FIRST = 1e-9


@dataclasses.dataclass(frozen=True)
class Sdpa(SolversRule):
    """Take SDPA's steps: a predictor, which is centred while infeasible, and then a corrector.

    A run starts from X = Z = 100·I, and stops at the relative gap 1e-7.

    Attributes:
        step_fraction: γ, the share of the way to the boundary; SDPA's `gammaStar`.
        feasible_centering: the least σ of the corrector, once the iterate is feasible; `betaStar`.
        infeasible_centering: the least σ of the corrector until then; `betaBar`.
        predictor_centering: the σ of the predictor until then. SDPA uses `betaBar` here too.

    Examples:
        >>> import flows
        >>> rule = flows.rules.Sdpa(step_fraction=0.8)
        >>> flows.iterate("hkm", problem=flows.example.nt_jam(), rule=rule).outcome
        'optimal'
    """

    step_fraction: float = 0.9
    feasible_centering: float = 0.1
    infeasible_centering: float = 0.2
    predictor_centering: float = 0.2

    _name = "sdpa"
    _gap_tol = 1e-7  # epsilonStar

    def __post_init__(self) -> None:
        check_fields(self, step_fraction=check_fraction, predictor_centering=check_centering)
        check_fields(self, feasible_centering=check_centering, infeasible_centering=check_centering)

    def __call__(self, now: Iterate) -> Choice:
        feasible = now.primal_residual <= _FEASIBLE, now.dual_residual <= _FEASIBLE
        predictor = now.newton(0 if all(feasible) else self.predictor_centering)

        ratio = predictor.gap_after(_SUPPOSED_STEP, _SUPPOSED_STEP) / now.gap
        least = self.feasible_centering if all(feasible) else self.infeasible_centering
        beta = corrector_centering(ratio, least, all(feasible))
        move = now.newton(beta, corrects=predictor)
        primal, dual = self._lengths(now, move, feasible)
        return move, primal, dual

    def _lengths(self, now: Iterate, move: Move, feasible: tuple[bool, bool]) -> list[float]:
        ways = move.alpha_primal, move.alpha_dual
        lengths = [self.step_fraction * min(way, _LONGEST_STEP) for way in ways]

        # A feasible side may pass the full step, but only if that improves its objective.
        of_primal, of_dual = move.objective_changes
        for side, improves in enumerate((of_primal <= 0, of_dual >= 0)):
            if not feasible[side]:
                lengths[side] = min(lengths[side], 1)
            elif not improves:
                lengths[side] = min(*lengths, 1)

        if not all(feasible):
            while max(lengths) > _SHORTEST_STEP and _outruns_the_residuals(now, move, *lengths):
                lengths = [min(each, 0.95 * max(lengths)) for each in lengths]
        elif (left := move.gap_after(*lengths) / now.gap) < 0:
            lengths = [each / (1 - left) for each in lengths]  # only as far as the gap 0
        return lengths

    def _centred(self, centering: float) -> Self:
        return dataclasses.replace(
            self,
            feasible_centering=max(self.feasible_centering, centering),
            infeasible_centering=max(self.infeasible_centering, centering),
        )

    @staticmethod
    def _start(problem: Data) -> Point:
        return identity_start(problem, _START_SIZE, _START_SIZE)


def corrector_centering(ratio: float, least: float, is_feasible: bool) -> float:
    """Choose the corrector's β from r, the share of the gap that the predictor's step leaves.

    β = r² if r < 1, and else r. It is no less than `least`, and at a feasible iterate at most 1.
    SDPB chooses it in the same way.
    """
    beta = max(ratio * ratio if ratio < 1 else ratio, least)
    return min(beta, 1) if is_feasible else beta


def _outruns_the_residuals(now: Iterate, move: Move, primal: float, dual: float) -> bool:
    """Say whether the gap would fall too far ahead of θ, the share of the residuals still left."""
    start = now.start
    sides = (
        (primal, now.primal_residual, start.primal_residual),
        (dual, now.dual_residual, start.dual_residual),
    )
    theta = max(
        (1 - step) * residual / first if first > _FEASIBLE_AT_FIRST else 0
        for step, residual, first in sides
    )
    return theta * theta * start.gap > 3 * move.gap_after(primal, dual)
