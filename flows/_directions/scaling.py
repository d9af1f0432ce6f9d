"""A user's scaling (X, Z) ↦ P, which picks a member of Monteiro and Zhang's family."""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, Undefined
from flows._directions.users import UsersKind, imported, rounding_of
from flows._numbers.algebra import Algebra, Definite
from flows._numbers.arrays import EPS, Array
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.newton import Aim, newton_direction
from flows._sdp.operators import Operator
from flows._sdp.points import Triple
from flows._sdp.state import Interior

ScalingFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


class Scaling(UsersKind):
    has_target = True
    cost_on_example = 5000

    def search(self, here: Interior, aim: Aim) -> tuple[Triple, float]:
        return newton_direction(here, self.operator, aim, self.name)

    def operator(self, X: Definite, Z: Definite) -> Operator:
        if X.matrix.shape[-1] == 1:
            return operators.hkm(X, Z)  # every member agrees on scalars
        P = [self._of_block(x, z, X.algebra) for x, z in zip(X.matrix, Z.matrix, strict=True)]
        return operators.monteiro_zhang(np.concatenate([each[None] for each in P]), X, Z)

    def _of_block(self, X: Array, Z: Array, algebra: Algebra) -> Array:
        P = np.asarray(self.call(*map(algebra.exported, (X, Z))))
        if P.shape != X.shape:
            raise InputError(f"a scaling must return a matrix of shape {X.shape}, not {P.shape}")
        return imported(P, algebra, self.name)

    def rounding_at(self, problem: Data, point: Triple) -> float:
        X, Z = (problem.layout.stacks(flat)[-1][0].copy() for flat in (point.X, point.Z))
        with contextlib.suppress(Undefined):
            return rounding_of(self.call(X, Z)) if len(X) > 1 else EPS
        return EPS
