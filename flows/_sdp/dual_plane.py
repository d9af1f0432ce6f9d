"""The boundary of the dual feasible region in a plane through one of its interior points."""

import numpy as np

from flows._numbers.arrays import Array
from flows._sdp.problem import Problem, data_of


class DualPlane:
    """The points u + a·first + b·second.

    With Z = C − Aᵀu = LLᵀ, the slack at u + t·d is L(I − t·L⁻¹(Aᵀd)L⁻ᵀ)Lᵀ. So the ray along d
    leaves the cone at t = 1/λmax(L⁻¹(Aᵀd)L⁻ᵀ), and never if that eigenvalue is not positive.

    Raises:
        numpy.linalg.LinAlgError: if u is not in the interior.
    """

    def __init__(self, problem: Problem, u: Array, first: Array, second: Array) -> None:
        data = data_of(problem)
        self.entries = data.layout.length
        """Of Z; the cost of each ray grows with it."""
        Z = data.C - data.A.T @ u
        inverse_factors = [
            np.linalg.inv(np.linalg.cholesky(stack)) for stack in data.layout.stacks(Z)
        ]

        def scaled(d: Array) -> list[Array]:
            stacks = data.layout.stacks(data.A.T @ d)
            pairs = zip(inverse_factors, stacks, strict=True)
            return [inverse @ stack @ inverse.mT for inverse, stack in pairs]

        self._scaled_axes = list(zip(scaled(first), scaled(second), strict=True))

    def exit_rate(self, a: float, b: float) -> float:
        """1/t, for the t at which the ray along a·first + b·second leaves the region."""
        return max(
            np.linalg.eigvalsh(a * first + b * second).max() for first, second in self._scaled_axes
        )
