"""Results that the paper does not state. docs/mathematics.md proves the first two kinds."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

import flows
from analysis._claims.evidence import DIGITS, Claim, Sampler, identity, if_ends, judged, sampled
from flows import example
from flows._internal import (
    BUILT_IN,
    Array,
    Number,
    data_of,
    exact_problem,
    kind_of,
    precise,
    triple,
)

_CONSERVED = {
    "spectrum": "each eigenvalue of XZ",
    "XZX": "X^½ Z X^½",
    "ZXZ": "Z^½ X Z^½",
    "XZ+ZX": "XZ + ZX",
}


def _conserved(kind: str, x: Number, y: Number, u: Number) -> Array:
    X, Z = np.array([[x, 1], [1, y]]), np.array([[1, -u], [-u, 1]])
    if kind == "spectrum":
        mean = np.trace(X @ Z) / 2
        return mean + np.array([-1, 1]) * precise(DIGITS).sqrt(mean**2 - (x * y - 1) * (1 - u * u))
    if kind == "XZ+ZX":
        return X @ Z + Z @ X
    outer, inner = (X, Z) if kind == "XZX" else (Z, X)
    half = flows.matrix_power(outer * precise(DIGITS).number(1), 0.5)
    return half @ inner @ half


def conservation(sampler: Sampler) -> Iterator[Claim]:
    points = sampler.interior()
    for name, direction in BUILT_IN.items():
        kind = str(kind_of(direction).invariant)

        def residual(
            *point: Number, name: str = name, kind: str = kind
        ) -> Number | Sequence[Number]:
            shift = precise(DIGITS).number("1e-24")
            ahead, behind = (
                _conserved(kind, *(np.array(point) + sign * shift * sampler.field(name, *point)))
                for sign in (1, -1)
            )
            return (ahead - behind) / (2 * shift) + _conserved(kind, *point)

        yield identity(
            f"Conservation: {name}",
            f"{_CONSERVED[kind]} shrinks by exactly e^(−t)",
            points,
            residual,
            digits=25,
        )
    generated = [
        flows.random_problem(5, 6, seed=int(seed))
        for seed in sampler.generator.integers(1 << 30, size=1 + sampler.samples // 30)
    ]
    runs = [
        (made.problem, flows.integrate(name, made.interior, problem=made.problem, t_end=5))
        for made in generated
        for name in BUILT_IN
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
    x, y, u = starts[::2].T
    threshold = (
        (u * (y - x)) ** 2
        / (4 * (1 - u * u))
        * (1 + sampler.generator.uniform(-1e-3, 1e-3, len(u)))
    )
    total = np.sqrt((y - x) ** 2 + 4 + 4 * np.maximum(threshold, 1e-9))
    starts[::2] = np.c_[(total - y + x) / 2, (total + y - x) / 2, u]
    runs = [sampler.integrate("aho", start) for start in starts]
    cases = (
        (
            run,
            if_ends(run, "jammed", -abs(run.time - time))
            if np.isfinite(time)
            else if_ends(run, "optimal", 0),
        )
        for run, time in zip(runs, example.aho_contact_time(starts), strict=True)
    )
    statement = (
        "the flow jams just if u < 0 and 4(xy − 1) < u²((x + y)² "
        "− 4), at the predicted time to 1e-7"
    )
    yield sampled("Exact AHO criterion", statement, cases, tol=1e-7)


def other_directions(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.interior()
    converging = [
        sampler.integrate(name, start)
        for name in BUILT_IN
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
    """The shipped certificate holds, is about the shipped problem, and fits an ordinary run."""
    proof, problem = flows.check("nt-jam"), example.nt_jam()
    run = flows.iterate("nt", problem=problem, digits=60)
    stated = {key: (proof.certificate or {}).get(key) for key in ("problem", "start")}
    same = stated == exact_problem(data_of(problem), triple(flows.central_start(problem)))[0]
    inside = (
        proof.proved
        and same
        and cast(float, proof.gap_low) <= run.gap[-1] <= cast(float, proof.gap_high)
    )
    statement = "on nt-jam the NT map (λ = 0.9) from the central path never reaches the optimum"
    yield judged(
        "NT can jam",
        statement,
        "proved",
        [("nt-jam", proof.gap_low if inside else -1.0)],
        0.0,
        True,
    )
