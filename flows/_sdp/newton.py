"""A direction at a point of a general problem: (7), (8) and the direction's own equation."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, cast

import numpy as np

from flows._core.errors import NoDirection, Undefined
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Flat, Number, symmetric
from flows._numbers.libraries import scipy
from flows._sdp.factored import FactoredPoint
from flows._sdp.operators import Builder
from flows._sdp.points import Triple
from flows._sdp.problem import example_data


class Singular(Unresolved):
    """The linear system that defines the direction has no solution at this precision."""


class Target(NamedTuple):
    """What a direction aims at: XZ = σμI, and the removal of a share of the residuals."""

    centering: float | None = None
    predictor: Triple | None = None
    """A first direction, whose second-order term this one corrects."""
    share: float = 1.0


class MatrixDirection(Protocol):
    """What a general problem needs of a direction. `Kind` explains each member."""

    name: str
    invariant: str | None
    has_target: bool
    is_built_in: bool

    def search(self, here: FactoredPoint, aim: Target) -> tuple[Triple, float]: ...


class Newton:
    """Solves A(ΔX) = r, ΔZ = −Σ ΔuᵢAᵢ and ΔX = R − E(ΔZ), for any R and r."""

    def __init__(self, here: FactoredPoint, builder: Builder) -> None:
        self.here, self.layout = here, here.problem.layout
        self.constraints = constraints = here.constraints
        self.operators = [builder(X, Z) for X, Z in zip(here.X, here.Z, strict=True)]
        # With many digits, refining buys less than it costs.
        self.good_enough = max(1e3 * here.algebra.eps, min(here.algebra.eps**0.7, 1e-20))
        self.centre = self.layout.flat(each.centre for each in self.operators)
        sizes = constraints.magnitudes @ abs(here.point.X.astype(float))
        self._sizes = sizes + 1e-4 * sizes.max() + constraints.sizes_of_b + 1e-300

    def image(self, H: Array) -> Array:
        parts = zip(self.operators, self.layout.stacks(H), strict=True)
        return self.layout.flat(operator(stack) for operator, stack in parts)

    @functools.cached_property
    def residual_image(self) -> Flat:
        return self.image(self.here.residuals[1])

    def second_order(self, predictor: Triple) -> Flat:
        parts = self.operators, self.here.X, *map(self.layout.stacks, (predictor.X, predictor.Z))
        return self.layout.flat(
            E.second_order(X, dX, dZ) for E, X, dX, dZ in zip(*parts, strict=True)
        )

    def solve(self, R: Array, r: Array | float) -> tuple[Triple, float]:
        """The direction, and its miss of A(ΔX) = r relative to the size of the terms."""
        methods = [self._by_schur]
        if self.constraints.solves_in_scaled_space():
            methods.append(self._in_scaled_space)
        best, miss = None, np.inf
        for method in methods:
            with contextlib.suppress(ZeroDivisionError, np.linalg.LinAlgError):
                *found, error = method(R, r)
                if error < miss:
                    best, miss = found, error
            if miss < 1e4 * self.here.algebra.eps:
                break
        if best is None:
            raise Singular
        dX, weights = best
        return Triple(dX, self.constraints.widen(weights), -self.constraints.combine(weights)), miss

    def _miss(self, residual: Array) -> float:
        return (abs(residual) / self._sizes).max()

    @functools.cached_property
    def _schur_solver(self) -> Callable[[Array], Array]:
        definite = all(each.definite for each in self.operators)
        return self.here.algebra.solver(self.constraints.schur(self.operators), definite)

    def _by_schur(self, R: Array, r: Array | float) -> tuple[Flat, Array, float]:
        """By the Schur complement, refined for as long as that helps."""
        constraints, miss = self.constraints, np.inf
        dX, residual = R, r - constraints.measure(R)
        weights = 0 * residual
        for _ in range(4):
            correction = self._schur_solver(residual)
            dX, weights = dX + self.image(constraints.combine(correction)), weights + correction
            residual = r - constraints.measure(dX)
            before, miss = miss, self._miss(residual)
            if not self.good_enough < miss < before / 10:
                break
        return dX, weights, miss

    def _in_scaled_space(self, R: Array, r: Array | float) -> tuple[Flat, Array, float]:
        """With the constraints made orthonormal in coordinates where X is I.

        Near a degenerate optimum the Schur complement's condition grows like 1/μ², and passes
        1/eps before the gap is small. This way, which is dense and slower, it is 1/μ.
        """
        X, groups, m = self.here.X, self.layout.groups, len(self._sizes)

        def each_block(rows: Array, functions: Iterable[Callable[[Array], Array]]) -> Array:
            stacks = (
                rows[:, span].reshape(-1, number, size, size) for span, number, size in groups
            )
            return np.hstack(
                [
                    f(stack).reshape(len(rows), -1)
                    for f, stack in zip(functions, stacks, strict=True)
                ]
            )

        def congruence(factors: Iterable[Array]) -> list[Callable[[Array], Array]]:
            return [functools.partial(lambda F, H: symmetric(F @ H @ F.mT), F) for F in factors]

        scaled = each_block(self.constraints.A.toarray(), congruence(M.root.mT for M in X))
        basis, triangle = scipy.linalg.qr(scaled.T, mode="economic", check_finite=False)
        images = each_block(
            basis.T, (E.where_identity(M).__call__ for E, M in zip(self.operators, X, strict=True))
        )
        scaled_R = each_block(R[None], congruence(M.root_inverse for M in X))[0]
        target = scipy.linalg.solve_triangular(
            triangle, r + np.zeros(m), trans="T", check_finite=False
        )
        mixture = np.linalg.solve((images @ basis).T, target - scaled_R @ basis)
        dX = each_block((scaled_R + mixture @ images)[None], congruence(M.root for M in X))[0]
        weights = scipy.linalg.solve_triangular(triangle, mixture, check_finite=False)
        return dX, weights, self._miss(r - self.constraints.measure(dX))


def newton_direction(
    here: FactoredPoint, operator: Builder, aim: Target, name: str
) -> tuple[Triple, float]:
    """(ΔX, Δu, ΔZ), and its relative miss of (7)."""
    X, eps = here.point.X, here.algebra.eps
    newton = here.newton = (
        here.newton if isinstance(here.newton, Newton) else Newton(here, operator)
    )
    R = newton.centre * (aim.centering * here.gap / here.problem.n) - X if aim.centering else -X
    if aim.predictor:
        R = R - newton.second_order(aim.predictor)
    try:
        if here.is_infeasible:
            primal, dual = here.residuals
            change, miss = newton.solve(R - newton.residual_image * aim.share, primal * aim.share)
            change = change._replace(Z=change.Z + dual * aim.share)
        else:
            change, miss = newton.solve(R, 0)
        # A solution that is huge only because the matrix cancelled to rounding is none.
        sizes = [abs(each.astype(float)).max() for each in (change.X, X, R)]
        if not miss <= 1e-3 or sizes[0] * eps > 1e-2 * (sizes[1] + sizes[2]):
            raise Singular
    except Singular:
        # Well inside the cone that is the direction's own doing, and no matter of digits.
        logs = np.concatenate(here.log_slacks())
        inside = here.rounding < eps**0.6 and np.ptp(logs) < 0.25 * (here.algebra.digits or 16)
        raise (NoDirection if inside else Singular)(
            f"the {name} system is singular to working precision"
        ) from None
    return change, miss


def checked_search(
    direction: MatrixDirection, here: FactoredPoint, aim: Target
) -> tuple[Triple, float]:
    """`direction.search`, with the place named if the direction is undefined there."""
    try:
        return direction.search(here, aim)
    except Undefined as error:
        u = np.array2string(here.point.u.astype(float), threshold=6, separator=", ")
        kind = NoDirection if here.rounding < here.algebra.eps**0.4 else Undefined
        raise kind(f"{error} at the point with gap {float(here.gap):.6g} and u = {u}") from None


def on_example(
    direction: MatrixDirection,
    x: Number,
    y: Number,
    u: Number,
    centering: Number | None,
    xp: Arithmetic,
) -> tuple[Number, ...]:
    """The field on the example of a direction that is defined by matrices."""
    algebra = xp.blocks
    point = Triple(*(algebra.array(np.array(part)) for part in ([x, 1, 1, y], [u], [1, -u, -u, 1])))
    change, _ = direction.search(
        FactoredPoint(example_data(), point, algebra), Target(cast(float | None, centering))
    )
    return (*algebra.exported(change.X[[0, 3]]), *algebra.exported(change.u))
