"""The seam between the map's loop and the rules that choose its steps."""

from typing import Generic, NamedTuple, Protocol

from flows._core.map_system import M, MapSystem, S
from flows._numbers.arrays import Number


class Step(NamedTuple, Generic[S]):
    state: S
    motion: Number
    """How far the point moved, relative to its gap."""
    rates: tuple[Number, Number]
    """1/α_P and 1/α_D of (16), for the direction that was followed."""
    taken: tuple[Number, Number]
    """The rule's `fraction` over the lengths of the primal and the dual step."""
    centering: float
    """The σ at which the direction aimed."""


class StepRule(Protocol):
    """From an iterate and its Newton system to the next iterate. Each run has its own."""

    @property
    def fraction(self) -> Number: ...
    def step(self, system: MapSystem[S, M], state: S) -> Step[S]:
        """Raises `Unresolved` if there is no step that the arithmetic can vouch for."""
