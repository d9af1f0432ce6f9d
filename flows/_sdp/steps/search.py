"""A search direction at a point of a general problem, and how soon it meets the boundary.

The *rate* of a side is −λ_min(M⁻¹ΔM), or one over its longest step. Each is first estimated to
eight digits. With many digits the rest is costly, so it is found only when it is asked for.
"""

import functools
from abc import ABC, abstractmethod
from typing import Any, cast

from flows._numbers.arithmetic import StepBound
from flows._numbers.arrays import Stack
from flows._sdp.points import Triple
from flows._sdp.steps.factored import FactoredPoint

_TIE = 1e-7
"""Two estimates that are this near, relatively, may be in the wrong order."""


class Search(ABC):
    """A direction from the iterate `here`. Side 0 is that of X, and side 1 that of Z."""

    resolved = True
    here: Any
    change: Any
    """The direction itself, in whatever form its route holds it."""
    slopes: tuple[float, float]
    """ΔX • Z and X • ΔZ."""
    curvature: float
    """ΔX • ΔZ."""

    @abstractmethod
    def known_rates(self) -> tuple[float, float]:
        """Return both rates as well as they are known so far."""

    @abstractmethod
    def exact_rate(self, side: int) -> float: ...
    @abstractmethod
    def scaled(self) -> tuple[list[Stack], list[Stack]]: ...
    @abstractmethod
    def objective_changes(self) -> tuple[float, float]: ...

    def meets_boundary(self, side: int, length: float) -> bool:
        """Say whether a step of this length takes a side to its boundary, or beyond."""
        may = length * self.known_rates()[side] > 1 - _TIE
        return bool(may and length >= 1 / self.exact_rate(side))

    def binding_rate(self) -> float:
        """Return the larger rate with every digit."""
        rates = self.known_rates()
        rivals = [side for side, rate in enumerate(rates) if not rate < max(rates) * (1 - _TIE)]
        return max(map(self.exact_rate, rivals))

    def gap_after(self, primal: float, dual: float) -> float:
        """Return (X + primal·ΔX) • (Z + dual·ΔZ)."""
        primal_slope, dual_slope = self.slopes
        first_order = primal_slope * primal + dual_slope * dual
        return self.here.gap + first_order + self.curvature * primal * dual


class MatrixSearch(Search):
    """A direction that is held as (ΔX, Δu, ΔZ), in any arithmetic."""

    def __init__(self, here: FactoredPoint, change: Triple) -> None:
        self.here: FactoredPoint = here
        self.change: Triple = change
        self._exact_rates: dict[int, float] = {}

    @functools.cached_property
    def _bounds(self) -> tuple[StepBound, StepBound]:
        return self.here.step_bounds(self.change)

    def scaled(self) -> tuple[list[Stack], list[Stack]]:
        primal, dual = self._bounds
        return primal.relative, dual.relative

    def exact_rate(self, side: int) -> float:
        if side not in self._exact_rates:
            self._exact_rates[side] = max(self._bounds[side].exact(), 0.0)
        return self._exact_rates[side]

    def known_rates(self) -> tuple[float, float]:
        primal, dual = (
            self._exact_rates.get(side, max(bound.estimate, 0.0))
            for side, bound in enumerate(self._bounds)
        )
        return primal, dual

    @property
    def primal_rate(self) -> float:
        return self.exact_rate(0)

    @property
    def dual_rate(self) -> float:
        return self.exact_rate(1)

    @functools.cached_property
    def slopes(self) -> tuple[float, float]:  # type: ignore[override]
        X, _, Z = self.here.point
        return cast(tuple[float, float], (self.change.X @ Z, self.change.Z @ X))

    @functools.cached_property
    def curvature(self) -> float:  # type: ignore[override]
        return cast(float, self.change.X @ self.change.Z)

    def objective_changes(self) -> tuple[float, float]:
        constraints = self.here.constraints
        dX, du, _ = self.change
        return cast(tuple[float, float], (constraints.C @ dX, constraints.b @ du[constraints.kept]))
