"""A user's scaling (X, Z) ↦ P, which picks a member of Monteiro and Zhang's family."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, Undefined
from flows._directions.users import UsersKind, imported, rounding_of
from flows._example import formulas
from flows._example.slack_point import from_point, primal_slack
from flows._numbers.algebra import Algebra, Definite, Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.factored import LOST_SLACK, FactoredPoint
from flows._sdp.newton import Target, newton_direction
from flows._sdp.operators import Operator
from flows._sdp.points import Triple

ScalingFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


class Scaling(UsersKind):
    has_target = True
    cost_on_example = 2000.0

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        """The entries of P, row by row."""
        one = xp.number(1)
        X = xp.join([x, one, one, y]).reshape(2, 2)
        Z = xp.join([one, -u, -u, one]).reshape(2, 2)
        if xp.branches and not (x > 0 and primal_slack(x, y, xp) > 0 and xp.abs(u) < 1):
            raise Unresolved(LOST_SLACK)
        P = self._checked(self.call(X, Z), X)
        if xp.branches:
            P = xp.blocks.exported(imported(P, xp.blocks, self.name))
        return P[0, 0], P[0, 1], P[1, 0], P[1, 1]

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        P = self.values(x, y, u, xp)
        if xp.branches and P[0] * P[3] == P[1] * P[2]:
            raise Unresolved("a matrix is singular")
        return self.velocity_from(P, (x, y, u), centering, xp)

    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]:
        x, y, u = point
        return formulas.of_scaling(values, from_point(x, y, u, xp), x, y, centering)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        return newton_direction(here, self.operator, target, self.name)

    def operator(self, X: Definite, Z: Definite) -> Operator:
        if X.matrix.shape[-1] == 1:
            return operators.hkm(X, Z)  # every member agrees on scalars
        P = [self._of_block(x, z, X.algebra) for x, z in zip(X.matrix, Z.matrix, strict=True)]
        return operators.monteiro_zhang(np.concatenate([each[None] for each in P]), X, Z)

    def _of_block(self, X: Array, Z: Array, algebra: Algebra) -> Array:
        P = self._checked(self.call(*map(algebra.exported, (X, Z))), X)
        return imported(P, algebra, self.name)

    def _checked(self, result: ArrayLike, X: Array) -> Array:
        P = X.__array_namespace__().asarray(result)
        if P.shape != X.shape:
            raise InputError(f"a scaling must return a matrix of shape {X.shape}, not {P.shape}")
        return P

    def rounding_at(self, problem: Data, point: Triple) -> float:
        X, Z = (problem.layout.stacks(flat)[-1][0].copy() for flat in (point.X, point.Z))
        with contextlib.suppress(Undefined):
            return rounding_of(self.call(X, Z)) if len(X) > 1 else EPS
        return EPS
