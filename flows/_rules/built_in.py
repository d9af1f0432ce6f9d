"""What the built-in rules have beyond a user's function: a name, and the defaults of a solver."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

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
