"""Results that the paper does not state. docs/mathematics.md proves the first two kinds."""

import functools
from collections.abc import Iterator
from typing import cast

import numpy as np

import flows
from analysis._claims.evidence import (
    DIGITS,
    Claim,
    Sampler,
    identity,
    if_ends,
    judged,
    many_digits,
    sampled,
    sqrt,
)
from flows import example
from flows._directions.direction import PRIMAL_DUAL, kind_of
from flows._numbers.arrays import Array, Number
from flows._proofs.search import is_about

_CONSERVED = {
    "spectrum": "each eigenvalue of XZ",
    "XZX": "X^½ Z X^½",
    "ZXZ": "Z^½ X Z^½",
    "XZ+ZX": "XZ + ZX",
}
_NEAR_THE_CYCLE = 1e-3
"""The start's first steps have the ratios of the limiting cycle to some 3e-4."""


def _conserved(kind: str, x: Number, y: Number, u: Number) -> Array:
    X, Z = np.array([[x, 1], [1, y]]), np.array([[1, -u], [-u, 1]])
    if kind == "spectrum":
        mean = np.trace(X @ Z) / 2
        determinant = (x * y - 1) * (1 - u * u)
        return mean + np.array([-1, 1]) * sqrt(mean**2 - determinant)
    if kind == "XZ+ZX":
        return X @ Z + Z @ X
    outer, inner = (X, Z) if kind == "XZX" else (Z, X)
    half = flows.matrix_power(outer * many_digits(1), 0.5)
    return half @ inner @ half


def _conservation_residual(
    sampler: Sampler, name: str, kind: str, x: Number, y: Number, u: Number
) -> Array:
    """Return Q′ + Q for the conserved Q, with Q′ to 36 digits from a central difference."""
    shift = many_digits("1e-24")
    point = np.array([x, y, u])
    velocity = sampler.field(name, x, y, u)
    ahead = _conserved(kind, *(point + shift * velocity))
    behind = _conserved(kind, *(point - shift * velocity))
    return (ahead - behind) / (2 * shift) + _conserved(kind, x, y, u)


def conservation(sampler: Sampler) -> Iterator[Claim]:
    points = sampler.interior()
    for name, direction in PRIMAL_DUAL.items():
        kind = str(kind_of(direction).invariant)
        yield identity(
            f"Conservation: {name}",
            f"{_CONSERVED[kind]} shrinks by exactly e^(−t)",
            points,
            functools.partial(_conservation_residual, sampler, name, kind),
            digits=25,
        )
    generated = [
        flows.random_problem(5, 6, seed=int(seed))
        for seed in sampler.generator.integers(1 << 30, size=1 + sampler.samples // 30)
    ]
    runs = [
        (made.problem, flows.integrate(name, made.interior, problem=made.problem, t_end=5))
        for made in generated
        for name in PRIMAL_DUAL
    ]
    cases = ((f"{run.direction} on {problem.name}", -run.history["drift"]) for problem, run in runs)
    yield sampled(
        "Conservation: any SDP",
        "the same laws along flows of random problems, to 1e-7",
        cases,
        tol=1e-7,
    )


def aho_criterion(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.draw((-2.5, 2.5), (-3, 0.5), (-0.95, 0.5))
    # Half of them are moved to within 0.1% of the threshold, on either side.
    # With d = y − x, the criterion is xy − 1 < u²d²/(4(1 − u²)), and (x + y)² = d² + 4xy.
    x, y, u = starts[::2].T
    threshold = (u * (y - x)) ** 2 / (4 * (1 - u * u))
    slack = threshold * (1 + sampler.generator.uniform(-1e-3, 1e-3, len(u)))
    total = np.sqrt((y - x) ** 2 + 4 + 4 * np.maximum(slack, 1e-9))
    starts[::2] = np.c_[(total - y + x) / 2, (total + y - x) / 2, u]

    cases = []
    for start, predicted in zip(starts, example.aho_contact_time(starts), strict=True):
        run = sampler.integrate("aho", start)
        if np.isfinite(predicted):
            cases.append((run, if_ends(run, "jammed", -abs(run.time - predicted))))
        else:
            cases.append((run, if_ends(run, "optimal", 0)))
    statement = (
        "the flow jams just if u < 0 and 4(xy − 1) < u²((x + y)² "
        "− 4), at the predicted time to 1e-7"
    )
    yield sampled("Exact AHO criterion", statement, cases, tol=1e-7)


def other_directions(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.interior()
    converging = [
        sampler.integrate(name, start)
        for name in PRIMAL_DUAL
        if name != "aho"
        for start in starts[::4]
    ]
    cases = (
        (run, if_ends(run, "optimal", -abs(run.time - np.log(run.gap[0] / 1e-10))))
        for run in converging
    )
    yield sampled(
        "Other flows",
        "the flows other than AHO's reach the gap 1e-10, at t = log(gap₀/1e-10)",
        cases,
        tol=1e-6,
    )
    runs = [
        sampler.iterate("hkm-dual", *case) for case in zip(starts, sampler.fractions(), strict=True)
    ]
    yield sampled(
        "hkm-dual",
        "its map reaches the gap 1e-10, as NT's does",
        ((run, if_ends(run, "optimal", 1 - run.gap[-1] / 1e-10)) for run in runs),
    )
    runs = [
        sampler.iterate("mt-primal", start, 0.9)
        for start in sampler.draw((1, 2.5), (-6, -2), (-0.95, 0.95))
    ]
    margins = (
        (run, if_ends(run, "jammed", [1 - (1 - run.limit[2]) / 1e-9, run.objective - 2]))
        for run in runs
    )
    yield sampled(
        "mt-primal",
        "near xy = 1 its map (λ = 0.9) jams with u = 1: the dual is optimal, the primal is not",
        margins,
    )


def nt_can_jam(sampler: Sampler) -> Iterator[Claim]:
    """Check that NT's shipped certificate holds, is about its problem, and fits an ordinary run."""
    proof = flows.check("nt-jam")
    problem = example.nt_jam()
    margin = -1.0
    if proof.proved and is_about(proof, problem):
        low, high = cast(float, proof.gap_low), cast(float, proof.gap_high)
        run = flows.iterate("nt", problem=problem, digits=DIGITS)
        if low <= run.gap[-1] <= high:
            margin = low
    statement = "on nt-jam the NT map (λ = 0.9) from the central path never reaches the optimum"
    yield judged("NT can jam", statement, "proved", [("nt-jam", margin)], tol=0.0, expected=True)


def lp_can_jam(sampler: Sampler) -> Iterator[Claim]:
    """Check that the LP's shipped certificate holds, is about its problem, and fits a plain run."""
    proof = flows.check("lp-jam")
    problem = example.lp_jam()
    margin = -1.0
    if proof.proved and (certificate := proof.certificate):
        rows = [each.diagonal().tolist() for each in (problem.C, *problem.A)]
        is_its_own = [*rows, problem.b.tolist()] == [
            certificate["c"],
            *certificate["A"],
            certificate["b"],
        ]
        start = flows.read_point("lp-jam", problem)
        run = flows.iterate("nt", start, problem=problem, digits=DIGITS, max_iterations=4)
        first, second, third = run.history["primal_step"][:3]
        cycle = float(certificate["ratio"]), (1 - 0.9**2) ** 0.25
        if is_its_own and np.allclose((second / first, third / first), cycle, rtol=_NEAR_THE_CYCLE):
            margin = cast(float, proof.gap_low)
    statement = "on the linear program lp-jam the map (λ = 0.9) jams from some starts"
    yield judged("An LP can jam", statement, "proved", [("lp-jam", margin)], tol=0.0, expected=True)
