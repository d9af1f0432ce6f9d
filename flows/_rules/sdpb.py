"""The step rule of SDPB (Simmons-Duffin, 2015), with the parameters of its versions 1 to 3.

The constants here are SDPB's own, and have its names beside them.
"""

import dataclasses
from typing import Self

from flows._core.checks import check_centering, check_fields, check_fraction, check_switch
from flows._rules.built_in import SolversRule
from flows._rules.iterate import Choice, Iterate
from flows._rules.sdpa import corrector_centering
from flows._sdp.data import Data
from flows._sdp.points import Point
from flows._sdp.starting.starts import identity_start

_START_SIZE = 1e20  # initialMatrixScalePrimal and initialMatrixScaleDual
_FEASIBLE = 1e-30  # primalErrorThreshold and dualErrorThreshold


@dataclasses.dataclass(frozen=True)
class Sdpb(SolversRule):
    """Take SDPB's steps: a predictor, which is centred while infeasible, and then a corrector.

    A run starts from X = Z = 1e20·I, has 120 digits, and stops at the relative gap 1e-30. The last
    three parameters are not SDPB's. They are there for trying cures of its jams.

    Attributes:
        step_fraction: γ, the share of the way to the boundary; SDPB's `stepLengthReduction`.
        feasible_centering: the least σ of the corrector, once the iterate is feasible.
        infeasible_centering: the least σ of the corrector until then.
        predictor_centering: the σ of the predictor until then; by default `infeasible_centering`.
        corrector: whether the corrector subtracts the predictor's second-order term.
        equal_steps: whether X and Z take the shorter of their steps even while infeasible.

    Examples:
        >>> import flows
        >>> rule = flows.rules.Sdpb(predictor_centering=0)
        >>> flows.iterate("hkm", problem=flows.example.nt_jam(), rule=rule).outcome
        'optimal'
    """

    step_fraction: float = 0.7
    feasible_centering: float = 0.1
    infeasible_centering: float = 0.3
    predictor_centering: float | None = None
    corrector: bool = True
    equal_steps: bool = False

    _name = "sdpb"
    _gap_tol = 1e-30  # dualityGapThreshold
    _digits = 120  # precision, which is 400 bits

    def __post_init__(self) -> None:
        check_fields(self, step_fraction=check_fraction)
        check_fields(self, feasible_centering=check_centering, infeasible_centering=check_centering)
        check_fields(self, predictor_centering=check_centering)
        check_fields(self, corrector=check_switch, equal_steps=check_switch)

    def __call__(self, now: Iterate) -> Choice:
        is_feasible = max(now.primal_residual, now.dual_residual) < _FEASIBLE
        predictor = now.newton(0 if is_feasible else self._predictor_centering())

        ratio = predictor.gap_after(1, 1) / now.gap
        least = self.feasible_centering if is_feasible else self.infeasible_centering
        beta = corrector_centering(ratio, least, is_feasible)
        move = now.newton(beta, corrects=predictor if self.corrector else None)

        if is_feasible or self.equal_steps:
            step = min(self.step_fraction * move.alpha, 1)
            return move, step, step
        primal = min(self.step_fraction * move.alpha_primal, 1)
        dual = min(self.step_fraction * move.alpha_dual, 1)
        return move, primal, dual

    def _predictor_centering(self) -> float:
        given = self.predictor_centering
        return self.infeasible_centering if given is None else given

    def _centred(self, centering: float) -> Self:
        return dataclasses.replace(
            self,
            feasible_centering=max(self.feasible_centering, centering),
            infeasible_centering=max(self.infeasible_centering, centering),
            predictor_centering=self._predictor_centering(),
        )

    @staticmethod
    def _start(problem: Data) -> Point:
        return identity_start(problem, _START_SIZE, _START_SIZE)
