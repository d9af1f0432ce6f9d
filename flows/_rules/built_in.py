"""What the built-in rules have beyond a user's function, and the first: the paper's (16)."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import ClassVar, Self

from flows._core.checks import check_centering, check_fields, check_fraction, check_switch
from flows._core.errors import NoDirection
from flows._rules.iterate import Choice, Iterate
from flows._sdp.data import Data
from flows._sdp.points import Point


class BuiltInRule(ABC):
    """A frozen dataclass, whose fields are the rule's parameters."""

    _name: ClassVar[str]

    @abstractmethod
    def __call__(self, now: Iterate) -> Choice:
        """Return the move to follow from this iterate, and the primal and the dual step."""

    @abstractmethod
    def _centred(self, centering: float) -> Self:
        """Return the rule as the argument `centering` of `iterate` changes it."""


class SolversRule(BuiltInRule):
    """A solver's rule, which brings its own start, tolerance and digits.

    As a solver does, it always carries the residuals, and goes on for a while through rounding.
    """

    _gap_tol: ClassVar[float]
    _digits: ClassVar[int | None] = None

    @staticmethod
    @abstractmethod
    def _start(problem: Data) -> Point: ...


USUAL_FRACTION = 0.9
NEVER_MEETS_THE_BOUNDARY = "the direction never meets the boundary, so (16) has no step"


@dataclasses.dataclass(frozen=True)
class LongStep(BuiltInRule):
    """Go the fraction λ of the way to the boundary, as Muramatsu and Vanderbei do.

    With centring, with separate steps or from an infeasible start, no step is longer than 1.

    Attributes:
        step_fraction: λ, in (0, 1).
        centering: σ in [0, 1), for the target XZ = σμI.
        separate_steps: whether X and Z each go λ of their own way, and not of the shorter one.

    Examples:
        >>> import flows
        >>> rule = flows.rules.LongStep(step_fraction=0.99, centering=0.1)
        >>> flows.iterate("hkm", problem=flows.example.nt_jam(), rule=rule).outcome
        'optimal'
    """

    step_fraction: float = USUAL_FRACTION
    centering: float = 0.0
    separate_steps: bool = False

    _name = "long-step"

    def __post_init__(self) -> None:
        check_fields(self, step_fraction=check_fraction, separate_steps=check_switch)
        check_fields(self, centering=check_centering)

    def __call__(self, now: Iterate) -> Choice:
        move = now.newton(self.centering)
        if self.separate_steps:
            primal, dual = move.alpha_primal, move.alpha_dual
        else:
            primal = dual = move.alpha
        primal, dual = self.step_fraction * primal, self.step_fraction * dual

        began_infeasible = any(now.start.relative_residuals)
        if self.separate_steps or self.centering or began_infeasible:
            return move, min(primal, 1), min(dual, 1)
        if primal == math.inf:
            raise NoDirection(NEVER_MEETS_THE_BOUNDARY)
        return move, primal, dual

    def _centred(self, centering: float) -> Self:
        return dataclasses.replace(self, centering=centering)
