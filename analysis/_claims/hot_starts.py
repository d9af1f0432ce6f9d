"""The theorem of docs/hot-starts.md, on seeded random linear programs.

Each start has x₁ and z₁ of the order of a tiny ε, and meets the theorem's conditions. The predicted
steps come from its formulas, in float64, and share no code with the runs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import flows
from analysis._claims.evidence import Claim, Sampler, if_ends, sampled
from flows import MapRun, Problem
from flows._numbers.arrays import Array
from flows.rules import Sdpa, Sdpb

_EPSILON = 1e-13
_DIGITS = 100
_AGREES_TO = 1e-8
"""The relative error allowed in the formulas, which drop terms of ε times the data's condition."""
_SAMPLES_PER_PROGRAM = 5
_LARGEST_THETA = 0.5
_RULES = {"SDPB": (Sdpb, 1.0), "SDPA": (Sdpa, 0.9)}
"""Each rule comes with the length of the predictor's step after which it measures the gap."""


class _Corner(NamedTuple):
    A: Array
    b: Array
    c: Array
    x: Array
    u: Array
    z: Array


def _constants(corner: _Corner) -> tuple[float, float, float]:
    """Return the theorem's q and κ, and μ. With M = A_N D_N A_Nᵀ, both come from w = M⁻¹a₁."""
    A, b, c, x, _, z = corner
    others, D = A[:, 1:], x[1:] / z[1:]
    w = np.linalg.solve(others * D @ others.T, A[:, 0])
    kappa = c[0] - c[1:] @ (D * (w @ others)) + b @ w
    return float(A[:, 0] @ w), float(kappa), float(x @ z) / len(x)


def _corner(generator: np.random.Generator) -> _Corner:
    """Draw a linear program, which need not even be feasible, and a start for the theorem."""
    m = int(generator.integers(1, 4))
    n = m + int(generator.integers(2, 5))
    A, b, c, u = (generator.normal(size=shape) for shape in ((m, n), m, n, m))
    x, z = generator.uniform(0.5, 2, (2, n))
    x[0], z[0] = _EPSILON * x[0], _EPSILON * z[0]
    q, kappa, mu = _constants(_Corner(A, b, c, x, u, z))

    # Scaling the other entries of x and z together raises μ, and leaves q and κ as they are.
    scale = max(1, abs(kappa) / (n * np.sqrt(_LARGEST_THETA * q * mu)))
    x[1:], z[1:] = scale * x[1:], scale * z[1:]
    return _Corner(A, b, c, x, u, z)


def _predicted_steps(corner: _Corner, fraction: float, sigma: float, supposed: float) -> Array:
    """Return α_P = γ(x₁z₁)²/((1 − p)K) and α_D = γ(x₁z₁)²/(pK), with K = p(1 − p)σ²μ²(1 − θ)."""
    q, kappa, mu = _constants(corner)
    x, z = corner.x[0], corner.z[0]
    p = q * x / (z + q * x)
    theta = (supposed**2 * min(kappa, 0)) ** 2 / (len(corner.x) ** 2 * q * mu)
    K = p * (1 - p) * sigma**2 * mu**2 * (1 - theta)
    return fraction * (x * z) ** 2 / (K * np.array([1 - p, p]))


def _steps(run: MapRun) -> Array:
    return np.c_[run.history["primal_step"], run.history["dual_step"]][:-1]


def _room(found: Array, expected: Array | float) -> float:
    return float(_AGREES_TO - abs(found / expected - 1).max())


def solvers_jam(sampler: Sampler) -> Iterator[Claim]:
    generator = sampler.generator
    for name, (rule, supposed) in _RULES.items():
        jams, formulas, rates = [], [], []
        for index in range(max(sampler.samples // _SAMPLES_PER_PROGRAM, 4)):
            corner = _corner(generator)
            fraction, sigma = generator.uniform(0.5, 0.95), generator.uniform(0.05, 0.5)
            problem = Problem([corner.c], [[row] for row in corner.A], corner.b)
            run = flows.iterate(
                "hkm",
                ([corner.x], corner.u, [corner.z]),
                problem=problem,
                rule=rule(step_fraction=fraction, predictor_centering=sigma),
                digits=_DIGITS,
                max_iterations=100,
            )
            case, steps = (
                f"program {index}, with γ = {fraction:.3f} and σ = {sigma:.3f}",
                _steps(run),
            )
            slack_factors = np.exp(np.diff(run.log_slacks, axis=0))
            jams.append((case, if_ends(run, "jammed", _room(run.gap, run.gap[0]))))
            formulas.append(
                (case, _room(steps[0], _predicted_steps(corner, fraction, sigma, supposed)))
            )
            rates.append(
                (
                    case,
                    [
                        _room(slack_factors, 1 - fraction),
                        _room(steps[1:] / steps[:-1], (1 - fraction) ** 4),
                    ],
                )
            )
        claim = f"Hot starts, {name}"
        yield sampled(
            f"{claim}: jam", f"from a corner, {name}'s rule jams at the gap that it has", jams
        )
        yield sampled(
            f"{claim}: steps", "α_P = γ(x₁z₁)²/((1 − p)K) and α_D = γ(x₁z₁)²/(pK)", formulas
        )
        yield sampled(
            f"{claim}: rates", "x₁ and z₁ shrink by 1 − γ, and the steps by (1 − γ)⁴", rates
        )
