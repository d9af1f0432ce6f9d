"""What a step rule is given: the present iterate, and the moves that it can ask for there."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import Array, Stack
from flows._sdp.steps.factored import Search
from flows._sdp.steps.newton import NO_TARGET, Target


class LastStep(NamedTuple):
    """The step that led to an iterate."""

    centering: float
    """The σ of the move that was followed."""
    primal: float
    """The length of the step of X."""
    dual: float
    """The length of the step of u and Z."""
    mu: float
    """The μ of the iterate from which it was taken, so that it aimed at XZ = centering·mu·I."""


class IterateState(Protocol):
    """An iterate as its route holds it. `Iterate` explains each member."""

    gap: float

    @property
    def largest_residuals(self) -> tuple[float, float]: ...
    @property
    def relative_residuals(self) -> tuple[float, float]: ...
    def centrality(self) -> float: ...


class RuleSystem(Protocol):
    """What a rule can ask of its route: the plain one of `ProblemMap`, or the tableau."""

    name: str
    has_target: bool
    n: int

    def point(self, state: Any) -> Any: ...
    def search(self, state: Any, target: Target) -> Search: ...
    def centrality_after(self, search: Any, primal: float, dual: float) -> float: ...
    def change_as_users_see(self, search: Any) -> tuple[Array, Array, Array]:
        """Return ΔX, Δu and ΔZ, with the matrices dense."""


class Iterate:
    """The present iterate of a run, which is the one argument of a step rule.

    Its numbers have the run's precision: they are floats, or with more digits mpmath's numbers.
    Ordinary arithmetic, `**`, `min` and `max` keep that precision, and the functions of `math` do
    not. A run may be repeated with more digits, so a rule must keep no state of its own: what it
    needs of the past is in `last` and `start`.

    Attributes:
        number: how many steps have been taken, so 0 at the start.
        last: the step that led here, with its `centering`, its `primal` and `dual` length, and the
            `mu` from which it was taken. It is None at the start.
    """

    def __init__(
        self,
        system: RuleSystem,
        state: IterateState,
        number: int,
        last: LastStep | None,
        first_state: IterateState,
    ) -> None:
        self._system = system
        self._state = state
        self._first_state = first_state
        self.number = number
        self.last = last

    @property
    def start(self) -> Iterate:
        """The run's first iterate, for a rule that measures its progress from there."""
        return Iterate(self._system, self._first_state, 0, None, self._first_state)

    @property
    def point(self) -> Any:
        """The point as events see it, in float64: (x, y, u) on the example, else a `Point`."""
        return self._system.point(self._state)

    @property
    def gap(self) -> float:
        """The duality gap X • Z."""
        return self._state.gap

    @property
    def mu(self) -> float:
        """μ, which is the gap over the number of rows of X."""
        return self._state.gap / self._system.n

    @property
    def centrality(self) -> float:
        """λ_min(XZ)/μ, to some eight digits: 1 on the central path, and 0 on the boundary."""
        return self._state.centrality()

    @property
    def primal_residual(self) -> float:
        """The largest entry of b − A(X) in size. It is 0 in a run that is feasible throughout."""
        return self._state.largest_residuals[0]

    @property
    def dual_residual(self) -> float:
        """The largest entry of C − Z − Σ uᵢAᵢ in size, likewise."""
        return self._state.largest_residuals[1]

    @property
    def relative_residuals(self) -> tuple[float, float]:
        """The primal and dual residuals' norms, over 1 + ‖b‖ and over 1 + ‖C‖, in float64."""
        return self._state.relative_residuals

    def newton(
        self,
        centering: float = 0,
        corrects: Move | None = None,
        weight: float = 1,
        *,
        residual_share: float = 1,
    ) -> Move:
        """Solve Newton's equations for the target XZ = σμI, with the run's direction.

        All the solves at one iterate share one factorisation, so those after the first are cheap.

        Args:
            centering: σ. With 0 the move is that of affine scaling, and with 1 it only centres.
            corrects: an earlier move from this iterate, such as a predictor. Its second-order term
                ΔXΔZ is then subtracted from the target, as in Mehrotra's corrector.
            weight: multiplies that second-order term.
            residual_share: the share of the residuals that a full step removes.

        Returns:
            The `Move`, which a rule may examine, correct, or return to be followed.

        Examples:
            >>> import flows
            >>> def half_way(now):
            ...     move = now.newton(centering=0.3)
            ...     return move, min(1, move.alpha_primal / 2), min(1, move.alpha_dual / 2)
            >>> flows.iterate("nt", (2, 3, 0), rule=half_way).outcome
            'optimal'
        """
        centering = self._finite("centering", centering)
        weight = self._finite("weight", weight)
        share = self._finite("residual_share", residual_share)
        if corrects is None and weight != 1:
            raise RuleError("gives newton() a weight, but no move to correct")
        if corrects is not None and not is_from(corrects, self):
            raise RuleError(f"asks newton() to correct {_stranger(corrects)}")
        if (centering or corrects) and not self._system.has_target:
            raise InputError(NO_TARGET.format(self._system.name))
        predictor = corrects._search.change if corrects else None
        target = Target(centering, predictor, share, weight)
        return Move(self, self._system.search(self._state, target), centering)

    def _finite(self, name: str, value: object) -> float:
        number = real_number(value)
        if number is None or number != number:
            raise RuleError(f"gives newton() the {name} {value!r}, which is not a real number")
        if abs(number) == math.inf:
            raise Unresolved(f"the rule's {name} has overflowed")
        return number

    def __repr__(self) -> str:
        return f"<Iterate {self.number}, gap={float(self.gap):.6g}>"


class Move:
    """A direction (ΔX, Δu, ΔZ) from an iterate, as `Iterate.newton` returns it.

    Steps of the lengths `primal` and `dual` lead to X + primal·ΔX, u + dual·Δu and Z + dual·ΔZ.
    """

    def __init__(self, origin: Iterate, search: Search, centering: float) -> None:
        self._origin = origin
        self._search = search
        self._centering = centering

    @property
    def alpha_primal(self) -> float:
        """The step at which X meets the boundary of the cone. It is infinite if X never does."""
        return self._step_to(self._search.exact_rate(0))

    @property
    def alpha_dual(self) -> float:
        """The step at which Z meets the boundary of the cone. It is infinite if Z never does."""
        return self._step_to(self._search.exact_rate(1))

    @property
    def alpha(self) -> float:
        """The shorter step to the boundary. With many digits it costs half as much as both."""
        return self._step_to(self._search.binding_rate())

    @property
    def _rough_alpha(self) -> float:
        """`alpha` to eight digits. Every digit of a double eigenvalue takes far longer."""
        return self._step_to(max(self._search.known_rates()))

    @staticmethod
    def _step_to(rate: float) -> float:
        return 1 / rate if rate else math.inf

    def gap_after(self, primal: float, dual: float) -> float:
        """Return the gap X • Z after steps of these lengths."""
        return self._search.gap_after(primal, dual)

    def centrality_after(self, primal: float, dual: float) -> float:
        """Return λ_min(XZ)/μ after steps of these lengths, or 0 if they leave the cone."""
        if self._search.meets_boundary(0, primal) or self._search.meets_boundary(1, dual):
            return 0.0
        try:
            return self._origin._system.centrality_after(self._search, primal, dual)
        except Unresolved:
            return 0.0

    @property
    def objective_changes(self) -> tuple[float, float]:
        """What a full step adds to the two objectives: C • ΔX and bᵀΔu."""
        return self._search.objective_changes()

    @property
    def scaled(self) -> tuple[list[Stack], list[Stack]]:
        """ΔX and ΔZ in float64, in coordinates where X and Z are I.

        With X = LLᵀ the first is L⁻¹ΔX L⁻ᵀ. Each is a list of arrays of shape (count, size, size),
        which hold its diagonal blocks in no particular order.
        """
        return self._search.scaled()

    @functools.cached_property
    def _change(self) -> tuple[Array, Array, Array]:
        return self._origin._system.change_as_users_see(self._search)

    @property
    def dX(self) -> Array:
        """ΔX, as a dense matrix."""
        return self._change[0]

    @property
    def du(self) -> Array:
        """Δu, as a vector."""
        return self._change[1]

    @property
    def dZ(self) -> Array:
        """ΔZ, as a dense matrix."""
        return self._change[2]

    def __repr__(self) -> str:
        return f"<Move from iterate {self._origin.number}, σ={float(self._centering):.6g}>"


Choice: TypeAlias = tuple[Move, float, float]
"""What a rule returns: the move to follow, and the lengths of the primal and the dual step."""
Rule: TypeAlias = Callable[[Iterate], Choice]


class RuleError(InputError):
    """A rule has done what no rule may. The message completes "At iteration k, the rule …"."""


def is_from(move: object, now: Iterate) -> bool:
    return isinstance(move, Move) and move._search.here is now._state


def _stranger(move: object) -> str:
    """Describe what was given in place of a move from the present iterate."""
    if isinstance(move, Move):
        return f"a move from an earlier iterate, number {move._origin.number}"
    return f"{move!r}, which is not a move"


def real_number(value: Any) -> float | None:
    """Return one of mpmath's numbers as it is, any other real as a float, and else None."""
    if type(value) in (float, int):  # the usual case, which is asked about several times a step
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if hasattr(value, "_mpf_"):
        return value
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_real else None
