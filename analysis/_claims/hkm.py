"""Sections 3 and 4: the HKM and MT maps jam."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

import flows
from analysis._claims.evidence import (
    Cases,
    Claim,
    Sampler,
    identity,
    if_ends,
    many_digits,
    sampled,
    solved_from_newton_system,
    sqrt,
)
from flows import MapRun, example
from flows._numbers.arrays import Array, Number


def _R(x: Number, y: Number, P: Number) -> Number:
    """Return the leading coefficient of (39), Rα² + 2(x + y)α − 1 = 0, where P = xy − 1."""
    return ((1 - P) * (x + y) ** 2 - 4) / P


def _longest(x: Number, y: Number) -> Number:
    """Return the positive root of (39)."""
    return 1 / (x + y + sqrt((x + y) ** 2 + _R(x, y, x * y - 1)))


def _steps_in_G(run: MapRun) -> tuple[Array, Array, Array, Array]:
    """Return R, P, α_P and α_D in the units of (34)–(36), for as long as a run stays in G."""
    x, y, u = run.points[:-1].T
    P = np.exp(run.log_slacks[:-1, 0])
    inside = np.logical_and.accumulate((u <= 0) & (P <= 0.5) & (x + y >= 3))
    unit = x + y + 2 * u
    return (
        np.asarray(_R(x, y, P))[inside],
        P[inside],
        (run.alpha_primal / unit)[inside],
        (run.alpha_dual / unit)[inside],
    )


def lemmas(sampler: Sampler) -> Iterator[Claim]:
    points = sampler.draw((-3, 3), (-8, -0.3), (-0.999, 0), example.in_G)
    runs = [sampler.iterate("hkm", *case) for case in zip(points, sampler.fractions(), strict=True)]
    along = [(run, run.settings["step_fraction"], *_steps_in_G(run)) for run in runs]

    def slack_after(x: Number, y: Number, u: Number, step: Number) -> Number:
        dx, dy, _ = sampler.rescaled("hkm", x, y, u)
        return (x + step * dx) * (y + step * dy) - 1

    def printed_field(x: Number, y: Number, u: Number) -> Number | Sequence[Number]:
        return sampler.rescaled("hkm", x, y, u) - [
            2 - x * y - x * x,
            2 - x * y - y * y,
            2 * (1 - u * u),
        ]

    def third_line(power: int) -> Callable[..., Number]:
        def residual(x: Number, y: Number, u: Number) -> Number:
            fraction, step = many_digits(0.75), _longest(x, y)
            ratio = slack_after(x, y, u, fraction * step) / (x * y - 1)
            return ratio - (1 - fraction**2 - 2 * fraction * step * (x + y) * (1 - fraction**power))

        return residual

    yield identity("(31)–(33)", "the HKM field is as printed", sampler.interior(), printed_field)
    yield identity(
        "Lemma 2: (39)",
        "(x + αΔx)(y + αΔy) = 1 at the positive root of (39), on G",
        points,
        lambda x, y, u: slack_after(x, y, u, _longest(x, y)),
    )
    yield sampled(
        "Lemma 2",
        "on G the primal step binds, and R ≥ 1/(2(xy − 1))",
        (
            (run, np.append(1 - primal / dual, 2 * R * P - 1))
            for run, _, R, P, primal, dual in along
        ),
    )
    yield identity(
        "Lemma 2, proof, as printed",
        "(x − αΔx)(y − αΔy) = 1 at the longest step",
        points,
        lambda x, y, u: slack_after(x, y, u, -_longest(x, y)),
        expected=False,
    )
    # The dual step is (1 − u)/Δu. It is exactly 1/2 where u = 0.
    rooms = []
    for point in [(0.25, 4.5, 0.0), *points]:
        _, _, du = sampler.rescaled("hkm", *map(many_digits, point))
        rooms.append((point, (1 - point[2]) / du - 0.5))
    yield sampled(
        "Lemma 2, dual step, as printed",
        "the dual step exceeds 1/2 on G",
        rooms,
        tol=-1e-40,
        expected=False,
    )
    yield sampled(
        "Lemma 2, dual step, corrected", "the dual step is at least 1/2 on G", rooms, tol=1e-40
    )
    yield sampled(
        "Lemma 3",
        "on G the step is at most 1/√R",
        ((run, 1 - primal * np.sqrt(R)) for run, _, R, _, primal, _ in along),
        tol=1e-12,
    )
    yield sampled(
        "Lemma 4",
        "on G a step multiplies xy − 1 by at most 1 − λ²",
        (
            (run, np.log1p(-(fraction**2)) - np.diff(run.log_slacks[: len(R) + 1, 0]))
            for run, fraction, R, *_ in along
        ),
        tol=1e-10,
    )
    yield identity(
        "Lemma 4, third line, as printed",
        "its last factor is 1 − λ²",
        points,
        third_line(2),
        expected=False,
    )
    yield identity(
        "Lemma 4, third line, corrected", "its last factor is 1 − λ", points, third_line(1)
    )
    yield sampled(
        "Lemma 5",
        "in G the steps sum to at most 2√(2(x⁰y⁰ − 1))/λ²",
        (
            (run, 1 - primal.sum() * fraction**2 / np.sqrt(8 * P[:1]))
            for run, fraction, _, P, primal, _ in along
        ),
    )


def _stays(run: MapRun, eta: float) -> object:
    """Return the margins by which a run jams in the closure of G_η."""
    x, y, u = run.limit
    return if_ends(run, "jammed", [1 - eta - x, -u, 1.5 - x * y, x + y - 3])


def _theorem_cases(sampler: Sampler, name: str) -> Cases:
    for fraction in sampler.fractions():
        eta = sampler.generator.uniform(2 / 3, 0.9)
        x = sampler.generator.uniform(0.05, 0.95) * (1 - eta)
        u = sampler.generator.uniform(-0.99, -0.01)
        # (38): √(xy − 1) ≤ λ min(−u/2, 1 − η − x)/√8.
        largest_slack = (fraction * min(-u / 2, 1 - eta - x)) ** 2 / 8
        y = (1 + largest_slack * sampler.generator.uniform(0.01, 1)) / x
        run = sampler.iterate(name, (x, y, u), fraction)
        yield run, _stays(run, eta)


def theorems(sampler: Sampler) -> Iterator[Claim]:
    for title, name in (("Theorem 1", "hkm"), ("Theorem 7", "mt")):
        statement = f"the {name.upper()} map jams in the closure of G_η, with √(x⁰y⁰ − 1) in (38)"
        yield sampled(f"{title}, corrected", statement, _theorem_cases(sampler, name))
        (x, y, u), fraction, eta = (0.25, 4.1, -0.5), 0.5, 2 / 3
        run = sampler.iterate(name, (x, y, u), fraction)
        meets = np.sqrt(x * y) - 1 <= fraction / np.sqrt(8) * min(-u / 2, 1 - eta - x)
        yield sampled(
            f"{title}, as printed",
            "the same with √(x⁰y⁰) − 1 in (38), for η = 2/3",
            [(run, _stays(run, eta) if meets else 1)],
            expected=False,
        )
    yield sampled(
        "Remark after Theorem 1",
        "HKM jams from starts with x + y = 2 + 4ε, for ε down to 1e-4",
        _remark_cases(sampler),
    )

    def difference(x: Number, y: Number, u: Number) -> Number | Sequence[Number]:
        solved = solved_from_newton_system(flows.mt, x, y, u)
        return [sampler.field(name, x, y, u) - solved for name in ("hkm", "mt")]

    yield identity(
        "Lemma 6", "the solution of (47)–(48) is the HKM direction", sampler.interior(), difference
    )


def _remark_cases(sampler: Sampler) -> Cases:
    """Yield cases whose path is bounded by Lemma 5 with R ≥ 4(ε − ε² − ε³)/(xy − 1)."""
    for fraction in sampler.fractions():
        eps, u = 10 ** sampler.generator.uniform(-4, -1), sampler.generator.uniform(-0.99, -0.1)
        s = 2 + 4 * eps
        path = min(-u / 2, 2 * eps / (s * s - 4))
        P = (eps - eps**2 - eps**3) * (fraction * path) ** 2 * sampler.generator.uniform(0.01, 1)
        d = np.sqrt(s * s - 4 - 4 * P)
        run = sampler.iterate("hkm", ((s - d) / 2, (s + d) / 2, u), fraction)
        yield run, if_ends(run, "jammed", [(run.objective - 2) / (2 * eps) - 1, -run.limit[2]])
