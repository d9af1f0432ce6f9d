"""A user's function (X, u, Z) ↦ (ΔX, Δu) of dense matrices."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, NoDirection, Undefined
from flows._directions.users import UsersKind, imported, rounding_of
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number, symmetric
from flows._sdp.data import Data
from flows._sdp.factored import FactoredPoint
from flows._sdp.newton import Target, on_example
from flows._sdp.points import Triple

MatrixFunction: TypeAlias = Callable[[Array, Array, Array], Sequence[ArrayLike]]


class Function(UsersKind):
    arguments = "(X, u, Z)"

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        if not xp.branches:
            raise InputError(f"{self.name} is a function of matrices, which JAX is not given")
        return on_example(self, x, y, u, None, xp)

    def search(self, here: FactoredPoint, aim: Target) -> tuple[Triple, float]:
        problem, (X, u, Z) = here.problem, here.point
        layout = problem.layout
        result = self.call(*map(here.algebra.exported, (layout.dense(X), u, layout.dense(Z))))
        try:
            whole, du = map(np.asarray, result[:2])
            du = du.reshape(problem.m)
            whole = whole.reshape(layout.n, layout.n)
        except (TypeError, ValueError, KeyError):
            shapes = f"{(layout.n, layout.n)} and {(problem.m,)}"
            raise InputError(
                f"{self.name} is given the matrices (X, u, Z), and must return (ΔX, Δu), of shapes "
                f"{shapes}; a field (x, y, u) serves the example only, with no problem given"
            ) from None
        rounding = rounding_of(whole, du)
        whole, du = (imported(part, here.algebra, self.name) for part in (whole, du))
        dX = symmetric(whole)[layout.rows, layout.columns]
        constraints, (primal, dual) = (
            here.constraints,
            here.residuals if here.is_infeasible else (0.0, 0.0),
        )
        sizes = constraints.magnitudes @ (abs(dX) + abs(X)).astype(float)
        misses = abs(constraints.measure(dX) - primal).astype(float) / (sizes + 1e-4 * sizes.max())
        if misses.max() > max(1e-6, 100 * rounding):
            worst, wanted = (
                constraints.kept[misses.argmax()] + 1,
                "b − A • X" if here.is_infeasible else 0,
            )
            raise NoDirection(
                f"{self.name} breaks (7): A • ΔX is not {wanted} for constraint {worst}"
            )
        return Triple(dX, du, dual - constraints.adjoint(du)), 0.0

    def rounding_at(self, problem: Data, point: Triple) -> float:
        dense = problem.layout.dense
        # What is wrong with the result is for `search` to say.
        with contextlib.suppress(Undefined, TypeError, ValueError, KeyError):
            return rounding_of(*self.call(dense(point.X), point.u.copy(), dense(point.Z))[:2])
        return EPS
