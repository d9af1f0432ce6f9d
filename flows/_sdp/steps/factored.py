"""A point of a general problem as runs hold it, flat and factored, and a direction from it."""

import functools
from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from flows._numbers.arithmetic import Algebra, Definite, StepBound
from flows._numbers.arrays import Array, Flat, Stack, symmetric
from flows._numbers.floats import gram_eigenvalues
from flows._sdp.data import Data
from flows._sdp.points import Triple

LOST_SLACK = "the least eigenvalue of X or Z is lost in the rounding of their entries"


class FactoredPoint:
    """A point whose X and Z are positive definite, and are factored.

    A run from a feasible start keeps (3) and (4) by (7) and (8). Any other `is_infeasible`, and
    takes what is left of them, its residuals, into the Newton system.
    """

    def __init__(self, problem: Data, point: Triple, algebra: Algebra, is_infeasible: bool = False):
        self.problem = problem
        self.point = point
        self.algebra = algebra
        self.is_infeasible = is_infeasible
        self.constraints = problem.constraints_in(algebra, exact=is_infeasible)
        self.X = [Definite(stack, algebra) for stack in problem.layout.stacks(point.X)]
        self.Z = [Definite(stack, algebra) for stack in problem.layout.stacks(point.Z)]
        self.gap = cast(float, point.X @ point.Z)
        self.newton: object = None
        """The Newton system here, once it is made: a predictor and its corrector share it."""

    @functools.cached_property
    def rounding(self) -> float:
        """The relative error that rounding the entries causes in the least eigenvalues."""
        return self.algebra.eps * max(each.condition for each in (*self.X, *self.Z))

    @functools.cached_property
    def residuals(self) -> tuple[Array, Flat]:
        """b − A(X) and C − Z − Σ uᵢAᵢ."""
        return self.constraints.residuals(self.point)

    def relative(self, change: Triple) -> tuple[list[Stack], list[Stack]]:
        """Return ΔX and ΔZ in coordinates where X and Z are I."""
        stacks = self.problem.layout.stacks
        return (
            [M.relative(part) for M, part in zip(self.X, stacks(change.X), strict=True)],
            [M.relative(part) for M, part in zip(self.Z, stacks(change.Z), strict=True)],
        )

    def step_bounds(self, change: Triple) -> tuple[StepBound, StepBound]:
        stacks = self.problem.layout.stacks
        primal = self.algebra.step_bound(self.X, stacks(change.X))
        dual = self.algebra.step_bound(self.Z, stacks(change.Z))
        return primal, dual

    def log_slacks(self) -> tuple[list[float], list[float]]:
        """Return the logarithms of the eigenvalues of X and of Z, rising in each block."""
        primal, dual = (
            np.concatenate([self.algebra.log_spectrum(M).ravel() for M in side]).tolist()
            for side in (self.X, self.Z)
        )
        return primal, dual

    def centrality(self) -> float:
        """Return λ_min(XZ)/μ, which is 1 on the central path and 0 on the boundary."""
        pairs = zip(self.X, self.Z, strict=True)
        largest = max(self.algebra.inverse_root_norm(X, Z) for X, Z in pairs)
        return self.problem.n / (self.gap * largest * largest)

    def spectra(self, change: Triple) -> tuple[Array, Array]:
        """Return the eigenvalues of X⁻¹ΔX and of Z⁻¹ΔZ, in float64."""
        primal, dual = (
            np.concatenate([np.linalg.eigvalsh(symmetric(part)).ravel() for part in side])
            for side in self.relative(change)
        )
        return primal, dual

    def products(self) -> Array:
        """Return the eigenvalues of XZ, in float64."""
        pairs = zip(self.X, self.Z, strict=True)
        return np.concatenate([gram_eigenvalues(X.root.mT @ Z.root).ravel() for X, Z in pairs])


# A search direction at a point of a general problem, and how soon it meets the boundary.
#
# The *rate* of a side is −λ_min(M⁻¹ΔM), or one over its longest step. Each is first estimated to
# eight digits. With many digits the rest is costly, so it is found only when it is asked for.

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
