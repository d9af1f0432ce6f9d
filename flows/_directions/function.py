"""A user's function (X, u, Z) ↦ (ΔX, Δu) of dense matrices."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, NoDirection
from flows._directions.users import UsersKind, call_users, require_digits
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Array, symmetric
from flows._sdp.points import Triple
from flows._sdp.state import Interior

MatrixFunction: TypeAlias = Callable[[Array, Array, Array], Sequence[ArrayLike]]


class Function(UsersKind):
    arguments = "(X, u, Z)"

    def search(self, here: Interior, centering: float | None) -> tuple[Triple, float]:
        problem, (X, u, Z) = here.problem, here.point
        layout = problem.layout
        result = call_users(self.function, layout.dense(X), u.copy(), layout.dense(Z))
        try:
            whole, du = map(np.asarray, result[:2])
            du = du.reshape(problem.m)
            dX = symmetric(whole.reshape(layout.n, layout.n))[layout.rows, layout.columns]
        except (TypeError, ValueError):
            shapes = f"{(layout.n, layout.n)} and {(problem.m,)}"
            raise InputError(f"{self.name} must return (ΔX, Δu), of shapes {shapes}") from None
        if X.dtype == object:
            require_digits(whole)
        dX, du = here.algebra.array(dX), here.algebra.array(du)
        if not all(np.isfinite(part.astype(float)).all() for part in (dX, du)):
            raise Unresolved(f"{self.name} returned NaN or infinity")
        constraints = problem.constraints
        sizes = constraints.magnitudes @ (abs(dX) + abs(X)).astype(float)
        misses = abs(constraints.measure(dX)) / (sizes + 1e-4 * sizes.max())
        if misses.max() > 1e-6:
            worst = constraints.kept[misses.argmax()] + 1
            raise NoDirection(f"{self.name} breaks (7): A • ΔX is not 0 for constraint {worst}")
        return Triple(dX, du, -problem.adjoint(du)), 0.0
