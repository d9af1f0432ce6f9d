"""HKM with any step rule, as a plain loop with many digits. It shares no code with the package."""

import math
from types import SimpleNamespace

import mpmath
import numpy as np

JAMMED_FOR, JAMMED_BELOW = 110, 1e-110
"""A number of shrinking steps, and a length, that are past every safeguard that the tests draw."""


class PlainLoop:
    def __init__(self, C, A, b, digits):
        self.mp = mpmath.MPContext()
        self.mp.dps = digits
        self.C, self.A, self.b = map(self.long, (C, A, b))

    def long(self, values):
        return np.frompyfunc(self.mp.mpf, 1, 1)(np.array(values, float))

    def inverse(self, matrix):
        scale = np.array([1 / self.mp.sqrt(each) for each in matrix.diagonal()])
        scale = np.outer(scale, scale)
        return np.array(self.mp.inverse((matrix * scale).tolist()).tolist()) * scale

    def way(self, matrix, change):
        """Return the step at which matrix + step·change is singular."""
        root = self.mp.cholesky(self.mp.matrix(matrix.tolist()), tol=0)
        inverse = np.array(self.mp.inverse(root).tolist())
        relative = self.mp.matrix((inverse @ change @ inverse.T).tolist())
        least = min(self.mp.eigsy(relative, eigvals_only=True))
        return -1 / least if least < 0 else math.inf

    def iterate(self, X, u, Z, number, last):
        """Return what a rule is given."""
        A, gap, Z_inverse = self.A, (X * Z).sum(), self.inverse(Z)
        primal_residual = self.b - np.tensordot(A, X)
        dual_residual = self.C - Z - np.tensordot(u, A, 1)
        schur = self.inverse(np.tensordot(A, X @ A @ Z_inverse, [(1, 2), (1, 2)]))

        def newton(centering=0, corrects=None):
            # ΔX·Z + X·ΔZ = σμI − XZ − ΔXₐΔZₐ, with ΔZ = r_D − Σ ΔuᵢAᵢ and A(ΔX) = r_P.
            target = np.eye(len(X)) * (centering * gap / len(X)) - X @ Z
            if corrects:
                target = target - corrects.dX @ corrects.dZ
            without_du = (target - X @ dual_residual) @ Z_inverse
            du = schur @ (primal_residual - np.tensordot(A, without_du))
            dZ = dual_residual - np.tensordot(du, A, 1)
            dX = (target - X @ dZ) @ Z_inverse
            dX = (dX + dX.T) / 2
            return SimpleNamespace(
                dX=dX,
                du=du,
                dZ=dZ,
                alpha_primal=self.way(X, dX),
                alpha_dual=self.way(Z, dZ),
                gap_after=lambda primal, dual: ((X + dX * primal) * (Z + dZ * dual)).sum(),
            )

        return SimpleNamespace(number=number, last=last, gap=gap, newton=newton)


def plain_run(C, A, b, start, rule, digits=700, most_iterations=300):
    """Return the outcome, which may be None, with the last objective and all the steps.

    The residuals are tracked as the shares of the first ones that are left, so units play no part.
    """
    loop = PlainLoop(C, A, b, digits)
    X, u, Z = map(loop.long, start)
    steps, last, left = [], None, np.ones(2, object)

    def ended(outcome):
        objective = float((loop.C * X).sum())
        return SimpleNamespace(outcome=outcome, objective=objective, steps=np.array(steps, float))

    for number in range(most_iterations):
        objectives = (loop.C * X).sum(), loop.b @ u
        gaps = max((X * Z).sum(), abs(objectives[0] - objectives[1]))
        if gaps < 1e-7 * (1 + abs(objectives[0])) and max(abs(left)) < 1e-7:
            return ended("optimal")
        recent = [min(each) for each in steps[-JAMMED_FOR:]]
        is_shrinking = number > JAMMED_FOR and recent == sorted(recent, reverse=True)
        if is_shrinking and recent[-1] < JAMMED_BELOW:
            return ended("jammed")
        try:
            move, primal, dual = rule(loop.iterate(X, u, Z, number, last))
        except (ZeroDivisionError, ValueError):  # the digits are used up
            break
        X, u, Z = X + move.dX * primal, u + move.du * dual, Z + move.dZ * dual
        left = left * [1 - primal, 1 - dual]
        last = SimpleNamespace(primal=primal, dual=dual)
        steps.append((primal, dual))
    return ended(None)
