"""Section 6: the NT map converges."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from analysis._claims.evidence import Claim, Sampler, identity, if_ends, many_digits, sampled, sqrt
from flows import MapRun
from flows._numbers.arrays import Number

_SLIP_IN_AN_EXPONENT = (("as printed", 1, ""), ("corrected", 2, "²"))


def _rho_phi(x: Number, y: Number, u: Number) -> tuple[Number, Number]:
    """Return the paper's ρ = √(det Z/det X), and the common denominator φ of the field."""
    rho = sqrt((1 - u * u) / (x * y - 1))
    phi = (rho * y + 1) * (rho * x + 1) + (rho + u) ** 2
    return rho, phi


def algebra(sampler: Sampler) -> Iterator[Claim]:
    """Check NT's algebra, by residuals that should vanish and margins that should be positive."""
    points = sampler.interior()
    exact = [tuple(map(many_digits, point)) for point in points]

    def printed_field(x: Number, y: Number, u: Number) -> Number | Sequence[Number]:
        rho, phi = _rho_phi(x, y, u)
        dx = ((rho + u) ** 2 - (rho * x + 1) ** 2) / rho
        dy = ((rho + u) ** 2 - (rho * y + 1) ** 2) / rho
        du = rho**2 * (x + y - 2 * u) + 2 * rho * (1 - u * u)
        return sampler.field("nt", x, y, u) - np.array([dx, dy, du]) / phi

    def lemma_16(sign: int) -> Callable[..., Number]:
        def residual(x: Number, y: Number, u: Number) -> Number:
            dx, dy, _ = sampler.field("nt", x, y, u)
            _, phi = _rho_phi(x, y, u)
            det_Z, det_X = 1 - u * u, x * y - 1
            delta = -4 * det_Z - 4 * det_X - 2 * (x + y) * sqrt(det_Z * det_X)
            return (x * dy + y * dx) * phi - (2 * u * (x + y - 2 * u) + sign * delta)

        return residual

    def bounded(x: Number, y: Number, u: Number) -> Number:
        dx, _, _ = sampler.field("nt", x, y, u)
        bound = np.abs(1 - x * x) / 2 + 2 * np.abs(u - x) + sqrt((x * y - 1) * (1 - u * u))
        return bound - np.abs(dx)

    def phi_bound(power: int, x: Number, y: Number, u: Number) -> Number:
        rho, phi = _rho_phi(x, y, u)
        return phi - (x * y * rho**power + 1)

    def product_limit(power: int, x: Number) -> Number:
        # These slacks make ρ about 1e12.
        y = (1 + many_digits("1e-40")) / x
        u = 1 - many_digits("1e-15")
        dx, dy, _ = sampler.field("nt", x, y, u)
        _, phi = _rho_phi(x, y, u)
        limit = (1 - x**power) * (1 - y**power) / 2
        return -np.abs(phi * dx * dy / limit - 1)

    yield identity("(72)–(78)", "the NT field is as printed", points, printed_field)
    yield identity(
        "Lemma 12",
        "Δx + Δy − 2Δu = −(x + y − 2u)",
        points,
        lambda x, y, u: sampler.field("nt", x, y, u) @ [1, 1, -2] + (x + y - 2 * u),
    )
    yield sampled(
        "Lemma 13: bound",
        "the bound on |Δx| in its proof",
        ((point, bounded(*point)) for point in exact),
    )
    with_small_rho = (
        many_digits(10),
        many_digits(10),
        many_digits(0),
    )  # where the printed bound fails
    for version, power, exponent in _SLIP_IN_AN_EXPONENT:
        cases = ((point, phi_bound(power, *point)) for point in (*exact, with_small_rho))
        statement = f"φ ≥ xyρ{exponent} + 1"
        yield sampled(f"Lemma 13, proof, {version}", statement, cases, expected=power == 2)
    yield identity(
        "Lemma 16, as printed",
        "(xΔy + yΔx)φ = 2u(x + y − 2u) − δ, with the δ of its proof",
        points,
        lemma_16(-1),
        expected=False,
    )
    yield identity("Lemma 16, corrected", "(xΔy + yΔx)φ = 2u(x + y − 2u) + δ", points, lemma_16(1))
    for version, power, exponent in _SLIP_IN_AN_EXPONENT:
        cases = (((x, 1 / x, 1), product_limit(power, x)) for x, _, _ in exact)
        yield sampled(
            f"Lemma 17, proof, {version}",
            f"φΔxΔy → (1 − x{exponent})(1 − y{exponent})/2 as ρ → ∞",
            cases,
            tol=1e-6,
            expected=power == 2,
        )


def _tail(run: MapRun) -> float:
    """Return how far the iterates still move after the gap has passed 1e-10."""
    late = run.points[np.argmax(run.gap <= 1e-10) :]
    return float(np.linalg.norm(np.diff(late, axis=0), axis=1).sum())


def convergence(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.draw((-5, 5), (-10, 3), (-0.999, 0.999))
    runs = [
        sampler.iterate("nt", *case, gap_tol=1e-14)
        for case in zip(starts, sampler.fractions(), strict=True)
    ]

    def near(
        claim: str, statement: str, distance: Callable[[MapRun], Number], bound: float
    ) -> Claim:
        """Claim that every run ends optimal, with this distance below the bound."""
        margins = ((run, if_ends(run, "optimal", 1 - distance(run) / bound)) for run in runs)
        return sampled(claim, statement, margins)

    shrinkage = (
        (run, -np.abs(run.gap[1:] / run.gap[:-1] - (1 - run.history["primal_step"][:-1])))
        for run in runs
    )
    yield sampled(
        "Lemma 12: the map", "a step multiplies the gap by 1 − λα, to 1e-9", shrinkage, tol=1e-9
    )
    yield near(
        "Lemma 13", "the iterates settle: past gap 1e-10 they move less than 1e-3", _tail, 1e-3
    )
    yield near("Lemma 14", "u → 1: within 1e-12 at the end", lambda run: 1 - run.limit[2], 1e-12)
    yield near(
        "Lemma 15",
        "xy → 1: within 1e-12 at the end",
        lambda run: np.exp(run.log_slacks[-1, 0]),
        1e-12,
    )
    yield near(
        "Lemma 17",
        "(x, y) → (1, 1): within 1e-6 at the end",
        lambda run: np.abs(run.limit[:2] - 1).max(),
        1e-6,
    )
    yield near(
        "Theorem 11",
        "the NT map takes the gap below 1e-14, for every λ",
        lambda run: run.gap[-1],
        1e-14,
    )
