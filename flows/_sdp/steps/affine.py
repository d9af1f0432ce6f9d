"""The directions that are no Newton step towards XZ = σμI: another target, or one side alone."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from flows._core.errors import NoDirection
from flows._numbers.arrays import Array, Flat, Stack, symmetric
from flows._sdp import operators
from flows._sdp.operators import Builder
from flows._sdp.points import Triple
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Newton, Target, newton_direction


def towards(
    aims: Callable[[Array], Array], here: FactoredPoint, builder: Builder, share: float, name: str
) -> tuple[Triple, float]:
    """Return the direction that aims the rising eigenvalues ω of XZ at the values `aims(ω)`."""
    target = Target(share=share, right_side=functools.partial(_right_side, aims))
    return newton_direction(here, builder, target, name)


def _right_side(aims: Callable[[Array], Array], here: FactoredPoint) -> Flat:
    """Return R = T·diag(aims/ω − 1)·Tᵀ, where X = TTᵀ and TᵀZT = diag(ω)."""
    values, frames = zip(*map(operators.joint, here.X, here.Z), strict=True)
    products = np.concatenate([each.ravel() for each in values])
    order = np.argsort(here.algebra.log(products))
    factors = aims(products[order])[np.argsort(order)] / products - 1
    ends = np.cumsum([each.size for each in values])
    return here.problem.layout.flat(
        symmetric(T * factors[end - own.size : end].reshape(len(T), 1, -1) @ T.mT)
        for T, own, end in zip(frames, values, ends, strict=True)
    )


def dikin_target(products: Array) -> Array:
    """Return ω − ω²/‖ω‖, the target of Jansen, Roos and Terlaky, for each row of ω."""
    squares = products * products
    return products - squares / squares.sum(axis=-1, keepdims=True) ** 0.5


def _length(here: FactoredPoint, relative: Sequence[Stack]) -> float:
    """Return Dikin's norm of a change, which is Frobenius's in coordinates where its side is I."""
    entries = here.problem.layout.flat(relative)
    if not (square := cast(float, entries @ entries)) > 0:
        raise NoDirection("the objective is constant on the feasible region")
    return square**0.5


def primal_affine(here: FactoredPoint, name: str) -> tuple[Triple, float]:
    """Return ΔX = −XSX/‖X^½SX^½‖, where S = C − Σ yᵢAᵢ and y makes A(ΔX) = 0.

    Z serves for C, since they differ by a combination of the Aᵢ.
    """
    layout, Z = here.problem.layout, here.point.Z / here.gap
    target = Target(right_side=lambda _: -cast(Newton, here.newton).image(Z))
    change, _ = newton_direction(here, operators.of_X, target, name)

    # S is nearly orthogonal to X, so it is scaled to length 1 before the constraints are met again.
    S = layout.stacks(Z + change.Z)
    relative = [-(X.root.mT @ part @ X.root) for X, part in zip(here.X, S, strict=True)]
    length = _length(here, relative)
    parts = (X.root @ part @ X.root.mT for X, part in zip(here.X, relative, strict=True))
    unit = layout.flat(map(symmetric, parts)) / length
    again = Target(right_side=lambda _: unit)
    change, residual = newton_direction(here, operators.of_X, again, name)
    noise = here.algebra.eps * (abs(here.point.X) @ abs(Z)) / length
    shortened = abs(1 - _length(here, here.relative(change)[0]))  # by about the error squared
    error = max(residual, cast(float, noise * noise), shortened)
    return Triple(change.X, 0 * change.u, 0 * change.Z), error


def dual_affine(here: FactoredPoint, name: str) -> tuple[Triple, float]:
    """Return Δu = v/√(b·v), where Mv = b and Mᵢⱼ = Aᵢ • Z⁻¹AⱼZ⁻¹."""
    change, residual = newton_direction(here, operators.of_Z, Target(), name)
    length = _length(here, here.relative(change)[1])
    return Triple(0 * change.X, change.u / length, change.Z / length), residual
