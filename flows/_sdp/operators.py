"""The directions' matrix equations, each solved for ΔX on one stack of blocks.

With the target XZ = νI, every direction reads ΔX = ν·centre − X − E(ΔZ) for a linear map E.
Applying E costs a few matrix products, so (7)–(8) reduce to an m × m Schur complement.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from flows._numbers.arithmetic import Definite
from flows._numbers.arrays import Array, Stack, symmetric


class Weights(NamedTuple):
    W: Stack
    U: Stack
    V: Stack


class Operator(NamedTuple):
    """E(H) = sym(FᵀHG); or, with weights, E(H) = sym(U (W ∘ sym(FᵀHG)) Vᵀ)."""

    F: Stack
    G: Stack
    centre: Stack
    definite: bool = True
    """Whether the Schur complement is symmetric and positive definite."""
    weights: Weights | None = None
    second: Callable[[Stack, Stack], Stack] | None = None
    """`second_order`, where the general formula is wasteful or is not the usual one."""

    def second_order(self, X: Definite, dX: Stack, dZ: Stack) -> Stack:
        """Return Mehrotra's term: what E(ΔZ) is to the product XΔZ, this is to ΔXΔZ."""
        if self.second:
            return symmetric(self.second(dX, dZ))
        return symmetric(self.finish(self.F.mT @ dZ @ dX @ (X.inverse @ self.G)))

    def finish(self, product: Stack) -> Stack:
        """Return E(H) from FᵀHG, without the symmetrisation that a symmetric Aᵢ cannot see."""
        if self.weights is None:
            return product
        W, U, V = self.weights
        return U @ ((product + product.mT) * (W / 2)) @ V.mT

    def __call__(self, H: Stack, /) -> Stack:
        return symmetric(self.finish(self.F.mT @ H @ self.G))

    def where_identity(self, X: Definite) -> "Operator":
        """Return E in coordinates where X = LLᵀ is I: H ↦ L⁻¹ E(L⁻ᵀ H L⁻¹) L⁻ᵀ."""
        if self.weights is None:
            return self._replace(F=X.relative(self.F), G=X.relative(self.G))
        F, G, U, V = (X.root_inverse @ each for each in (self.F, self.G, *self.weights[1:]))
        return self._replace(F=F, G=G, weights=Weights(self.weights.W, U, V))

    def part(self, blocks: slice) -> "Operator":
        weights = self.weights and Weights(*(each[blocks] for each in self.weights))
        return Operator(self.F[blocks], self.G[blocks], self.centre[blocks], self.definite, weights)


Builder: TypeAlias = Callable[[Definite, Definite], Operator]


def _lyapunov(values: Array) -> Array:
    """Return the weights that solve (ΛY + YΛ)/2 = H for Y."""
    return 2 / (values[:, :, None] + values[:, None, :])


def joint(X: Definite, Z: Definite) -> tuple[Array, Array]:
    """Return the eigenvalues Λ of XZ, and T with X = TTᵀ and TᵀZT = Λ."""
    values, vectors = X.algebra.gram_eigen(X.root.mT @ Z.root)
    return values, X.root @ vectors


def _hkm_second(Z: Definite) -> Callable[[Stack, Stack], Stack]:
    """Return HKM's second-order term, which MT borrows, since its own differentiates a root."""
    return lambda dX, dZ: dX @ dZ @ Z.inverse


def hkm(X: Definite, Z: Definite) -> Operator:
    """Return the operator of (9), symmetrised (Helmberg et al.; Kojima et al.; Monteiro)."""
    return Operator(X.matrix, Z.inverse, Z.inverse, second=_hkm_second(Z))


def nt(X: Definite, Z: Definite) -> Operator:
    """Return the operator of Nesterov and Todd's direction, (14)–(15)."""
    if X.matrix.shape[-1] == 1:
        return hkm(X, Z)  # the same on scalars, and needs no roots
    # The scaling matrix D, with DZD = X, is TΛ^(−½)Tᵀ.
    values, T = joint(X, Z)
    half = T / X.algebra.sqrt(X.algebra.sqrt(values))[:, None, :]
    D = half @ half.mT

    def second(dX: Stack, dZ: Stack) -> Stack:
        # Where X and Z are both V = Λ^½, as in Todd, Toh and Tütüncü.
        V = X.algebra.sqrt(values)
        product = (half.mT @ Z.matrix @ dX @ dZ @ half) / V[:, :, None]
        return half @ (symmetric(product) * _lyapunov(V)) @ half.mT

    return Operator(D, D, Z.inverse, second=second)


def hkm_dual(X: Definite, Z: Definite) -> Operator:
    """Return the operator of ΔZ + sym(Z ΔX X⁻¹) = νX⁻¹ − Z, diagonal in the joint basis."""
    values, T = joint(X, Z)
    return Operator(T, T, Z.inverse, weights=Weights(_lyapunov(values), T, T))


def aho(X: Definite, Z: Definite) -> Operator:
    """Return the operator of (13) in the eigenbasis of Z (Alizadeh, Haeberly and Overton)."""
    values, Q = Z.eigen
    return Operator(
        Q, X.matrix @ Q, Z.inverse, definite=False, weights=Weights(_lyapunov(values), Q, Q)
    )


def mt(X: Definite, Z: Definite) -> Operator:
    """Return the operator of (47)–(48), Monteiro and Tsuchiya's with the sides interchanged."""
    values, Q = Z.eigen
    roots = X.algebra.sqrt(values)
    weights = Weights(_lyapunov(roots), Q / roots[:, None, :], X.matrix @ Q)
    return Operator(Q, Q, Z.inverse, definite=False, weights=weights, second=_hkm_second(Z))


def mt_primal(X: Definite, Z: Definite) -> Operator:
    """Return the operator of (10)–(11), a Lyapunov equation in X^¼ Z X^¼ for Ṽ = X^−¼ V X^−¼."""
    values, Q = X.eigen
    roots = X.algebra.sqrt(values)
    quarter = Q * X.algebra.sqrt(roots)[:, None, :]
    mixed, S = X.algebra.gram_eigen(quarter.mT @ Z.root)
    F = quarter @ S
    W = _lyapunov(mixed)
    V = (quarter * roots[:, None, :]) @ S
    centre = symmetric(F @ (W * ((S.mT / roots[:, None, :]) @ S)) @ V.mT)
    return Operator(F, F, centre, definite=False, weights=Weights(W, F, V), second=_hkm_second(Z))


def of_X(X: Definite, Z: Definite) -> Operator:
    """Return E(H) = XHX, the scaling of primal affine scaling."""
    return Operator(X.matrix, X.matrix, Z.inverse)


def of_Z(X: Definite, Z: Definite) -> Operator:
    """Return E(H) = Z⁻¹HZ⁻¹, the scaling of dual affine scaling."""
    return Operator(Z.inverse, Z.inverse, Z.inverse)


def monteiro_zhang(P: Stack, X: Definite, Z: Definite) -> Operator:
    """Return the operator of (13) for PXPᵀ and P⁻ᵀZP⁻¹."""
    inverse = X.algebra.inverse(P)
    values, Q = X.algebra.gram_eigen(inverse.mT @ Z.root)
    F = inverse @ Q
    weights = Weights(_lyapunov(values), F, F)
    return Operator(F, X.matrix @ P.mT @ Q, Z.inverse, definite=False, weights=weights)
