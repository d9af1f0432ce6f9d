"""A user's function (X, u, Z) ↦ (ΔX, Δu) of dense matrices."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, NoDirection, Undefined
from flows._directions.users import UsersKind, imported, rounding_of
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Flat, Number, symmetric
from flows._sdp.data import Data
from flows._sdp.factored import FactoredPoint
from flows._sdp.newton import Target, on_example
from flows._sdp.points import Triple

MatrixFunction: TypeAlias = Callable[[Array, Array, Array], Sequence[ArrayLike]]

_MOST_MISS = 1e-6
"""Of (7), relative to its terms: far above rounding, and far below a mistake in a formula."""


class Function(UsersKind):
    arguments = "(X, u, Z)"

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        if not xp.branches:
            raise InputError(f"{self.name} is a function of matrices, which takes only numbers")
        return on_example(self, x, y, u, None, xp)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        layout = here.problem.layout
        X, u, Z = here.point
        result = self.call(*map(here.algebra.exported, (layout.dense(X), u, layout.dense(Z))))
        dense, du = self._checked(result, here.problem)
        rounding = rounding_of(dense, du)
        dX = symmetric(imported(dense, here.algebra, self.name))[layout.rows, layout.columns]
        du = imported(du, here.algebra, self.name)
        primal_residual, dual_residual = here.residuals if here.is_infeasible else (0.0, 0.0)
        self._check_feasible(here, dX, primal_residual, max(_MOST_MISS, 100 * rounding))
        return Triple(dX, du, dual_residual - here.constraints.adjoint(du)), 0.0  # (8)

    def _checked(self, result: Sequence[ArrayLike], problem: Data) -> tuple[Array, Array]:
        n, m = problem.n, problem.m
        try:
            dX, du = map(np.asarray, result[:2])
            return dX.reshape(n, n), du.reshape(m)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"{self.name} is given the matrices (X, u, Z), and must return (ΔX, Δu), of shapes "
                f"{(n, n)} and {(m,)}; a field (x, y, u) serves the example only, with no problem "
                "given"
            ) from None

    def _check_feasible(self, here: FactoredPoint, dX: Flat, wanted: Number, most: float) -> None:
        """(7): A • ΔX = 0, or from an infeasible start the residual."""
        constraints = here.constraints
        sizes = constraints.term_sizes((abs(dX) + abs(here.point.X)).astype(float))
        misses = abs(constraints.measure(dX) - wanted).astype(float) / sizes
        if misses.max() > most:
            number = constraints.kept[misses.argmax()] + 1
            right_side = "b − A • X" if here.is_infeasible else 0
            raise NoDirection(
                f"{self.name} breaks (7): A • ΔX is not {right_side} for constraint {number}"
            )

    def rounding_at(self, problem: Data, point: Triple) -> float:
        dense = problem.layout.dense
        # What is wrong with the result is for `search` to say.
        with contextlib.suppress(Undefined, TypeError, ValueError, KeyError):
            return rounding_of(*self.call(dense(point.X), point.u.copy(), dense(point.Z))[:2])
        return EPS
