"""The Newton system with the constraints made orthonormal in coordinates where X is I.

Near a degenerate optimum the Schur complement's condition grows like 1/μ², and passes 1/eps before
the gap is small. This way, which is dense and slower, it is 1/μ.

With X = LLᵀ, put Ãᵢ = LᵀAᵢL, ΔX = LΔX̃Lᵀ and R̃ = L⁻¹RL⁻ᵀ, and let Ẽ be E in those coordinates.
The Ãᵢ are the columns of QT, with Q orthonormal and T triangular. For w = TΔu the system is

    ΔX̃ = R̃ + Ẽ(Qw),    QᵀΔX̃ = T⁻ᵀr,    so that    (QᵀẼQ)w = T⁻ᵀr − QᵀR̃.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

from flows._numbers.arrays import Array, Flat, Stack, symmetric
from flows._numbers.libraries import scipy
from flows._sdp.factored import FactoredPoint
from flows._sdp.layout import Layout
from flows._sdp.operators import Operator

_Payer: TypeAlias = Callable[[float], None]
_payer: ContextVar[_Payer | None] = ContextVar("payer", default=None)
_PER_PRODUCT = 2.5e-4
"""Microseconds for each of the m² × entries products."""
_CHEAP, _TOLERABLE_MISS = 2e4, 1e-9
"""On a budget, more work than the first is spent only on a miss that would spoil an answer."""


@contextlib.contextmanager
def on_a_budget(pay: _Payer) -> Iterator[None]:
    """`pay` is told the work of each such system before it is formed, and may raise."""
    token = _payer.set(pay)
    try:
        yield
    finally:
        _payer.reset(token)


def _work(here: FactoredPoint) -> float:
    m, entries = here.constraints.A.shape
    return _PER_PRODUCT * m**2 * entries


def is_worthwhile(here: FactoredPoint, miss: float) -> bool:
    """After the Schur complement has missed the constraints by this much."""
    if not here.constraints.solves_in_scaled_space():
        return False
    return _payer.get() is None or _work(here) < _CHEAP or not miss < _TOLERABLE_MISS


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
        """ΔX, and Δu on the independent constraints."""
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
    """Each row is a flat matrix. Each of its groups of blocks goes through its own function."""
    parts = [
        function(rows[:, span].reshape(-1, number, size, size)).reshape(len(rows), -1)
        for function, (span, number, size) in zip(functions, layout.groups, strict=True)
    ]
    return np.hstack(parts)
