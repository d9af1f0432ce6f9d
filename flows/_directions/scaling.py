"""A user's scaling (X, Z) ↦ P, which picks a member of Monteiro and Zhang's family."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, NoDirection
from flows._directions.users import UsersKind, call_users, require_digits
from flows._numbers.algebra import Definite
from flows._numbers.arrays import Array
from flows._sdp import operators
from flows._sdp.newton import newton_direction
from flows._sdp.operators import Operator
from flows._sdp.points import Triple
from flows._sdp.state import Interior

ScalingFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


class Scaling(UsersKind):
    has_target = True
    cost_on_example = 1000

    def search(self, here: Interior, centering: float | None) -> tuple[Triple, float]:
        return newton_direction(here, self.operator, centering, self.name)

    def operator(self, X: Definite, Z: Definite) -> Operator:
        if X.matrix.shape[-1] == 1:
            return operators.hkm(X, Z)  # every member agrees on scalars
        return operators.monteiro_zhang(
            np.array(list(map(self._of_block, X.matrix, Z.matrix))), X, Z
        )

    def _of_block(self, X: Array, Z: Array) -> Array:
        P = np.asarray(call_users(self.function, X.copy(), Z.copy()))
        if P.shape != X.shape:
            raise InputError(f"a scaling must return a matrix of shape {X.shape}, not {P.shape}")
        if X.dtype == object:
            require_digits(P)
        elif not np.isfinite(P).all():
            raise NoDirection("the scaling has a NaN or infinite entry")
        return P.real.astype(X.dtype)
