"""A direction at a point of a general problem: (7), (8) and the direction's own equation.

Each direction's equation reads ΔX = R − E(ΔZ), with R = ν·centre − X (see `operators`). Putting
ΔZ = −Σ ΔuⱼAⱼ into it, and that into A(ΔX) = r, leaves the m × m system

    Σⱼ (Aᵢ • E(Aⱼ))·Δuⱼ = rᵢ − Aᵢ • R,

whose matrix is the Schur complement. From a feasible point r = 0.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from flows._core.errors import NoDirection, Undefined
from flows._core.records import Moves
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import TINY, Array, Flat, Number, Stack, symmetric
from flows._numbers.libraries import scipy
from flows._sdp.data import Data
from flows._sdp.layout import Layout
from flows._sdp.operators import Builder, Operator
from flows._sdp.points import Triple
from flows._sdp.problem import example_data
from flows._sdp.steps.factored import FactoredPoint

# The Newton system with the constraints made orthonormal in coordinates where X is I.
#
# Near a degenerate optimum the Schur complement's condition grows like 1/μ², and passes 1/eps
# before the gap is small. This way, which is dense and slower, it is 1/μ.
#
# With X = LLᵀ, put Ãᵢ = LᵀAᵢL, ΔX = LΔX̃Lᵀ and R̃ = L⁻¹RL⁻ᵀ, and let Ẽ be E in those coordinates.
# The Ãᵢ are the columns of QT, with Q orthonormal and T triangular. For w = TΔu the system is
#
#     ΔX̃ = R̃ + Ẽ(Qw),    QᵀΔX̃ = T⁻ᵀr,    so that    (QᵀẼQ)w = T⁻ᵀr − QᵀR̃.

_Payer: TypeAlias = Callable[[float], None]
_payer: ContextVar[_Payer | None] = ContextVar("payer", default=None)
_PER_PRODUCT = 2.5e-4
"""The microseconds that each of an orthonormal system's m² × entries products takes."""
_CHEAP, _TOLERABLE_RESIDUAL = 2e4, 1e-9
"""On a budget, an orthonormal system that takes more microseconds than the first is formed only if
the Schur complement has left a larger residual than the second, which would spoil an answer."""


@contextlib.contextmanager
def on_a_budget(pay: _Payer) -> Iterator[None]:
    """Tell `pay`, which may raise, the work of each orthonormal system before it is formed."""
    token = _payer.set(pay)
    try:
        yield
    finally:
        _payer.reset(token)


def _work(here: FactoredPoint) -> float:
    m, entries = here.constraints.A.shape
    return _PER_PRODUCT * m**2 * entries


def is_worthwhile(here: FactoredPoint, relative_residual: float) -> bool:
    """Say whether the orthonormal system is worth its cost, given the Schur solve's residual."""
    if not here.constraints.solves_in_scaled_space():
        return False
    return (
        _payer.get() is None or _work(here) < _CHEAP or not relative_residual < _TOLERABLE_RESIDUAL
    )


class ScaledSpace:
    """The system is formed once, since a predictor and its corrector share it."""

    def __init__(self, here: FactoredPoint, operators: Sequence[Operator]) -> None:
        if pay := _payer.get():
            pay(_work(here))
        self.X = X = here.X
        self.blockwise = blockwise = functools.partial(_blockwise, here.problem.layout)
        scaled_A = blockwise(here.constraints.A.toarray(), (_congruence(M.root.mT) for M in X))
        scaled_E = (E.where_identity(M).__call__ for E, M in zip(operators, X, strict=True))
        self.Q, self.T = scipy.linalg.qr(scaled_A.T, mode="economic", check_finite=False)
        self.images = blockwise(self.Q.T, scaled_E)
        self.matrix = (self.images @ self.Q).T

    def solve(self, R: Flat, r: Array | float) -> tuple[Flat, Array]:
        """Return ΔX, and Δu on the independent constraints."""
        X, T = self.X, self.T
        solve_triangular = functools.partial(scipy.linalg.solve_triangular, check_finite=False)
        [scaled_R] = self.blockwise(R[None], (_congruence(M.root_inverse) for M in X))
        target = solve_triangular(T, r + np.zeros(len(T)), trans="T")
        w = np.linalg.solve(self.matrix, target - scaled_R @ self.Q)
        [dX] = self.blockwise((scaled_R + w @ self.images)[None], (_congruence(M.root) for M in X))
        return dX, solve_triangular(T, w)


def _congruence(F: Stack) -> Callable[[Stack], Stack]:
    return lambda H: symmetric(F @ H @ F.mT)


def _blockwise(layout: Layout, rows: Array, functions: Iterable[Callable[[Stack], Stack]]) -> Array:
    """Apply to each group of blocks of some flat matrices, given as rows, its own function."""
    parts = [
        function(rows[:, span].reshape(-1, number, size, size)).reshape(len(rows), -1)
        for function, (span, number, size) in zip(functions, layout.groups, strict=True)
    ]
    return np.hstack(parts)


_MOST_REFINEMENTS = 4
_ROUNDINGS_IN_A_RESIDUAL = 1e3
"""A residual in (7) of so few roundings comes of evaluating it, and refining cannot lessen it."""
_ROUNDINGS_TO_RETRY = 1e4
"""A residual of more roundings than this is worth the slower solve in the scaled space."""
_WORST_RESIDUAL = 1e-3
_MOST_ROUNDING = 1e-2
"""A ΔX whose own rounding is this share of X is huge only because the matrix has cancelled."""


NO_TARGET = (
    "{} has no target XZ = σμI, which centring, a corrector and the solvers' rules need; "
    "a direction of your own has one if it is made by from_scaling"
)


class Singular(Unresolved):
    """The linear system that defines the direction has no solution at this precision."""


class Target(NamedTuple):
    """What a direction aims at: XZ = σμI, and the removal of a share of the residuals."""

    centering: float | None = None
    predictor: Any = None
    """The `change` of a first direction, whose second-order term this one corrects."""
    share: float = 1.0
    weight: float = 1.0
    """The weight of the second-order term."""
    right_side: Callable[[FactoredPoint], Flat] | None = None
    """A direction with a target of its own gives R here, in place of −X."""


class MatrixDirection(Protocol):
    """What a general problem needs of a direction. `Kind` explains each member."""

    name: str
    invariant: str | None
    has_target: bool
    only_descends: bool
    can_touch: bool
    moves: Moves
    is_built_in: bool

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]: ...
    def rounding_at(self, problem: Data, point: Triple) -> float: ...


class Newton:
    """Solves A(ΔX) = r, ΔZ = −Σ ΔuᵢAᵢ and ΔX = R − E(ΔZ), for any R and r."""

    def __init__(self, here: FactoredPoint, builder: Builder) -> None:
        self.here = here
        self.layout = here.problem.layout
        self.constraints = constraints = here.constraints
        self.operators = [builder(X, Z) for X, Z in zip(here.X, here.Z, strict=True)]
        # With many digits, refining past 70% of them buys less than it costs.
        eps = here.algebra.eps
        self.good_enough = max(_ROUNDINGS_IN_A_RESIDUAL * eps, min(eps**0.7, 1e-20))
        self.centre = self.layout.flat(each.centre for each in self.operators)
        sizes = constraints.term_sizes(here.point.X.astype(float))
        self._sizes = sizes + constraints.sizes_of_b + TINY

    def image(self, H: Array) -> Array:
        """Return E(H)."""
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

    def solve(self, R: Array, r: Array | float, rough: bool = False) -> tuple[Triple, float]:
        """Return the direction, and its residual in A(ΔX) = r relative to the size of the terms.

        A `rough` one is never solved again in the slower way.
        """
        best = None
        relative_residual = np.inf
        for method in (self._by_schur, self._in_scaled_space):
            with contextlib.suppress(ZeroDivisionError, np.linalg.LinAlgError):
                *found, error = method(R, r)
                if error < relative_residual:
                    best, relative_residual = found, error
            is_accurate = relative_residual < _ROUNDINGS_TO_RETRY * self.here.algebra.eps
            if rough or is_accurate or not is_worthwhile(self.here, relative_residual):
                break
        if best is None:
            raise Singular
        dX, weights = best
        return Triple(
            dX, self.constraints.widen(weights), -self.constraints.combine(weights)
        ), relative_residual

    def _relative_residual(self, residual: Array) -> float:
        return (abs(residual) / self._sizes).max()

    @functools.cached_property
    def _schur_solver(self) -> Callable[[Array], Array]:
        definite = all(each.definite for each in self.operators)
        return self.here.algebra.solver(self.constraints.schur(self.operators), definite)

    def _by_schur(self, R: Array, r: Array | float) -> tuple[Flat, Array, float]:
        """Solve by the Schur complement, and refine the solution for as long as that helps."""
        constraints = self.constraints
        dX = R
        residual = r - constraints.measure(R)
        weights = 0 * residual
        relative_residual = np.inf
        for _ in range(_MOST_REFINEMENTS):
            correction = self._schur_solver(residual)
            dX = dX + self.image(constraints.combine(correction))
            weights = weights + correction
            residual = r - constraints.measure(dX)
            before, relative_residual = relative_residual, self._relative_residual(residual)
            if not self.good_enough < relative_residual < before / 10:
                break
        return dX, weights, relative_residual

    @functools.cached_property
    def _scaled_space(self) -> ScaledSpace:
        return ScaledSpace(self.here, self.operators)

    def _in_scaled_space(self, R: Array, r: Array | float) -> tuple[Flat, Array, float]:
        dX, weights = self._scaled_space.solve(R, r)
        return dX, weights, self._relative_residual(r - self.constraints.measure(dX))


def newton_direction(
    here: FactoredPoint, operator: Builder, target: Target, name: str
) -> tuple[Triple, float]:
    """Return (ΔX, Δu, ΔZ), and its relative residual in (7)."""
    if not isinstance(here.newton, Newton):
        here.newton = Newton(here, operator)
    try:
        return _solved(here.newton, target)
    except Singular:
        # Well inside the cone that is the direction's own doing, and no matter of digits.
        kind = NoDirection if _is_well_inside(here) else Singular
        raise kind(f"the {name} system is singular to working precision") from None


def _solved(newton: Newton, target: Target) -> tuple[Triple, float]:
    here = newton.here
    X = here.point.X
    R = target.right_side(here) if target.right_side else -X
    if target.centering:
        R = newton.centre * (target.centering * here.gap / here.problem.n) - X  # ν = σμ
    if target.predictor:
        second_order = newton.second_order(target.predictor)
        R = R - (second_order if target.weight == 1 else second_order * target.weight)

    if here.is_infeasible:
        # (7) and (8) become A(ΔX) = r_P and ΔZ = r_D − Σ ΔuᵢAᵢ.
        primal, dual = here.residuals
        change, relative_residual = newton.solve(
            R - newton.residual_image * target.share, primal * target.share
        )
        change = change._replace(Z=change.Z + dual * target.share)
    else:
        change, relative_residual = newton.solve(R, 0)

    of_change, of_X, of_R = (abs(each.astype(float)).max() for each in (change.X, X, R))
    if not relative_residual <= _WORST_RESIDUAL or of_change * here.algebra.eps > _MOST_ROUNDING * (
        of_X + of_R
    ):
        raise Singular
    return change, relative_residual


def _is_well_inside(here: FactoredPoint) -> bool:
    """Say whether the eigenvalues keep 60% of the digits, and span about a tenth of them."""
    logs = np.concatenate(here.log_slacks())
    digits = here.algebra.digits or 16
    return bool(here.rounding < here.algebra.eps**0.6 and np.ptp(logs) < 0.25 * digits)


def checked_search(
    direction: MatrixDirection, here: FactoredPoint, target: Target
) -> tuple[Triple, float]:
    """Call `direction.search`, and name the place if the direction is undefined there."""
    try:
        return direction.search(here, target)
    except Undefined as error:
        u = np.array2string(here.point.u.astype(float), threshold=6, separator=", ")
        # If the least eigenvalues keep 40% of the digits, rounding is not the cause.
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
    """Return the field on the example of a direction that is defined by matrices."""
    algebra = xp.blocks
    point = Triple(*(algebra.array(np.array(part)) for part in ([x, 1, 1, y], [u], [1, -u, -u, 1])))
    here = FactoredPoint(example_data(), point, algebra)
    change, _ = direction.search(here, Target(cast(float | None, centering)))
    return (*algebra.exported(change.X[[0, 3]]), *algebra.exported(change.u))
