"""The directions' matrix equations, each solved for ΔX on one stack of blocks.

With the target XZ = νI, every direction reads ΔX = ν·centre − X − E(ΔZ) for a linear map E.
Applying E costs a few matrix products, so (7)–(8) reduce to an m × m Schur complement.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flows._core.errors import InputError, NoDirection
from flows._numbers.algebra import Definite
from flows._numbers.arrays import Array, symmetric


class Operator(NamedTuple):
    """E(H) = sym(FᵀHG); or, with weights W, E(H) = sym(U (W ∘ sym(FᵀHG)) Vᵀ)."""

    F: Array
    G: Array
    centre: Array
    definite: bool = True
    """Whether the Schur complement is symmetric and positive definite."""
    W: Any = None
    U: Any = None
    V: Any = None

    def finish(self, product: Array) -> Array:
        """E(H) from FᵀHG, but for the last symmetrisation, which a symmetric Aᵢ cannot see."""
        if self.W is None:
            return product
        return self.U @ ((product + product.mT) * (self.W / 2)) @ self.V.mT

    def __call__(self, H: Array, /) -> Array:
        return symmetric(self.finish(self.F.mT @ H @ self.G))

    def where_identity(self, X: Definite) -> "Operator":
        """E in coordinates where X = LLᵀ is I: H ↦ L⁻¹ E(L⁻ᵀ H L⁻¹) L⁻ᵀ."""
        if self.W is None:
            return self._replace(F=X.relative(self.F), G=X.relative(self.G))
        F, G, U, V = (X.root_inverse @ each for each in (self.F, self.G, self.U, self.V))
        return self._replace(F=F, G=G, U=U, V=V)

    def part(self, blocks: slice) -> "Operator":
        parts: list[Any] = [a[blocks] if isinstance(a, np.ndarray) else a for a in self]
        return Operator(*parts)


Builder: TypeAlias = Callable[[Definite, Definite], Operator]


def _lyapunov(values: Array) -> Array:
    """The weights that solve (ΛY + YΛ)/2 = H for Y."""
    return 2 / (values[:, :, None] + values[:, None, :])


def _joint(X: Definite, Z: Definite) -> tuple[Array, Array]:
    """The eigenvalues Λ of XZ, and T with X = TTᵀ and TᵀZT = Λ."""
    values, vectors = X.algebra.gram_eigen(X.root.mT @ Z.root)
    return values, X.root @ vectors


def hkm(X: Definite, Z: Definite) -> Operator:
    """(9), symmetrised. Helmberg et al.; Kojima, Shindoh and Hara; Monteiro."""
    return Operator(X.matrix, Z.inverse, Z.inverse)


def nt(X: Definite, Z: Definite) -> Operator:
    """(14)–(15). Nesterov and Todd."""
    values, T = _joint(X, Z)
    half = T / X.algebra.sqrt(X.algebra.sqrt(values))[:, None, :]
    D = half @ half.mT
    return Operator(D, D, Z.inverse)


def hkm_dual(X: Definite, Z: Definite) -> Operator:
    """ΔZ + sym(Z ΔX X⁻¹) = νX⁻¹ − Z: a Lyapunov equation, diagonal in the joint basis."""
    values, T = _joint(X, Z)
    return Operator(T, T, Z.inverse, True, _lyapunov(values), T, T)


def aho(X: Definite, Z: Definite) -> Operator:
    """(13), in the eigenbasis of Z. Alizadeh, Haeberly and Overton."""
    values, Q = Z.eigen
    return Operator(Q, X.matrix @ Q, Z.inverse, False, _lyapunov(values), Q, Q)


def mt(X: Definite, Z: Definite) -> Operator:
    """(47)–(48): Monteiro and Tsuchiya's direction with primal and dual interchanged."""
    values, Q = Z.eigen
    roots = X.algebra.sqrt(values)
    return Operator(Q, Q, Z.inverse, False, _lyapunov(roots), Q / roots[:, None, :], X.matrix @ Q)


def mt_primal(X: Definite, Z: Definite) -> Operator:
    """(10)–(11). With V = X^¼ Ṽ X^¼, (10) is a Lyapunov equation for Ṽ in X^¼ Z X^¼."""
    values, Q = X.eigen
    roots = X.algebra.sqrt(values)
    quarter = Q * X.algebra.sqrt(roots)[:, None, :]
    mixed, S = X.algebra.gram_eigen(quarter.mT @ Z.root)
    F, W, V = quarter @ S, _lyapunov(mixed), (quarter * roots[:, None, :]) @ S
    centre = symmetric(F @ (W * ((S.mT / roots[:, None, :]) @ S)) @ V.mT)
    return Operator(F, F, centre, False, W, F, V)


def scaled(scaling: Callable[[Array, Array], Any], X: Definite, Z: Definite) -> Operator:
    """Monteiro and Zhang's family: (13) for PXPᵀ and P⁻ᵀZP⁻¹."""
    algebra = X.algebra
    if X.matrix.shape[-1] == 1:
        return hkm(X, Z)  # every member agrees on scalars
    P = np.array([_users_scaling(scaling, x, z) for x, z in zip(X.matrix, Z.matrix, strict=True)])
    inverse = algebra.inverse(P)
    values, Q = algebra.gram_eigen(inverse.mT @ Z.root)
    F = inverse @ Q
    return Operator(F, X.matrix @ P.mT @ Q, Z.inverse, False, _lyapunov(values), F, F)


def _users_scaling(scaling: Callable[[Array, Array], Any], X: Array, Z: Array) -> Array:
    P = np.asarray(call_users(scaling, X.copy(), Z.copy()))
    if P.shape != X.shape:
        raise InputError(f"a scaling must return a matrix of shape {X.shape}, not {P.shape}")
    if X.dtype == object:
        require_digits(P)
    elif not np.isfinite(P).all():
        raise NoDirection("the scaling has a NaN or infinite entry")
    return P.real.astype(X.dtype)


_FLOAT_ONLY = "the direction computes in float64 only (flows.matrix_power works with any digits)"


def call_users(function: Callable[..., Any], *arrays: Array) -> Any:
    """Call a user's function, which need not cope with arrays of mpmath numbers."""
    try:
        return function(*arrays)
    except (TypeError, ValueError, AttributeError):
        if arrays[0].dtype != object:
            raise
        raise NoDirection(_FLOAT_ONLY) from None


def require_digits(result: Array) -> None:
    """Refuse a float64 answer to a precise question, unless it is a constant such as I."""
    if result.dtype != object and np.any(result % 1):
        raise NoDirection(_FLOAT_ONLY)
