"""A direction turned round, whose flow is that of the direction itself backward in time."""

from collections.abc import Sequence
from typing import NoReturn

from flows._core.errors import UnusableTrace
from flows._directions.kind import Kind
from flows._directions.users import UsersKind
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._sdp.data import Data
from flows._sdp.points import Triple
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Target


class Reversed(UsersKind):
    """Even a built-in direction is followed with the care that a user's gets.

    What makes its forward flow safe fails backward: errors grow instead of dying out, the gap
    rises, and with centring any direction meets the boundary.
    """

    def __init__(self, forward: Kind) -> None:
        super().__init__(forward.name, forward.velocity)
        self.forward = forward

    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        return [-part for part in self.forward.velocity(x, y, u, centering, xp)]

    at = velocity

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        return self.velocity(x, y, u, None, xp)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        change, relative_residual = self.forward.search(here, target)
        return Triple(-change.X, -change.u, -change.Z), relative_residual

    def rounding_on_example(self) -> float:
        return self.forward.rounding_on_example()

    def rounding_at(self, problem: Data, point: Triple) -> float:
        return self.forward.rounding_at(problem, point)

    def batched(self) -> NoReturn:
        raise UnusableTrace("a flow backward in time is not compiled")
