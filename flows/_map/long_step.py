"""The paper's step rule (16): go the fraction λ of the way to the boundary."""

from typing import NamedTuple

from flows._core.errors import NoDirection
from flows._core.map_system import M, MapSystem, Move, S
from flows._map.step_rule import Step
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number


class LongStep(NamedTuple):
    fraction: Number  # λ
    separate: bool
    capped: bool
    """No step longer than the full Newton step. Without options (16) never exceeds it anyway."""
    centering: float = 0.0

    def rates(self, move: Move, xp: Arithmetic) -> tuple[Number, Number]:
        """λ over the primal and the dual step. Compiled ensembles call it too.

        Kept as quotients, the binding slack shrinks by exactly 1 − λ however close λ is to 1.
        """
        primal, dual = move.primal_rate, move.dual_rate
        if not self.separate:
            primal = dual = xp.maximum(primal, dual)
        if self.capped:
            primal, dual = xp.maximum(primal, self.fraction), xp.maximum(dual, self.fraction)
        return primal, dual

    def step(self, system: MapSystem[S, M], state: S) -> Step[S]:
        move = system.move(state, self.separate)
        if not move.resolved:
            raise Unresolved(system.unresolved)
        taken = self.rates(move, system.xp)
        if not taken[0]:
            raise NoDirection("the direction never meets the boundary, so (16) has no step")
        moved, motion = system.advance(state, move, self.fraction, *taken)
        return Step(moved, motion, (move.primal_rate, move.dual_rate), taken, self.centering)
