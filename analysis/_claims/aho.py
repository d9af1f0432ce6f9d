"""Section 5: the AHO flow jams."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis._claims.evidence import Claim, Sampler, identity, if_ends, sampled
from flows import events, example
from flows._numbers.arrays import Array, Number

_THETA_IN_H = (np.log(4), 3.5)
"""The set H, of (60), has θ ≥ log 4 and u ≤ −½."""


def _u_of_56(start: float, tau: Array) -> Array:
    """Return the solution of du/dτ = 2(1 − u²) from u = `start`."""
    rising = (1 + start) * np.exp(4 * tau)
    return (rising - (1 - start)) / (rising + (1 - start))


def _u_at_the_proofs_time(start: float) -> Array:
    return _u_of_56(start, np.log((1 - start) / (3 + 3 * start)) / 4)


def lemmas(sampler: Sampler) -> Iterator[Claim]:
    def printed_field(x: Number, y: Number, u: Number) -> Number | Sequence[Number]:
        printed = [
            2 - x * y - x * x - u * (x - y),
            2 - x * y - y * y - u * (y - x),
            2 * (1 - u * u),
        ]
        return sampler.rescaled("aho", x, y, u) - np.array(printed)

    def lemma_8(x: Number, y: Number, u: Number) -> Number | Sequence[Number]:
        dx, dy, _ = sampler.rescaled("aho", x, y, u)
        return [
            x * dy + y * dx - u * (x - y) ** 2 + 2 * (x * y - 1) * (x + y),
            x * dy - y * dx - (x - y) * (2 + u * (x + y)),
        ]

    points = sampler.interior()
    yield identity("(50)–(55)", "the AHO field is as printed", points, printed_field)
    yield identity("Lemma 8", "(57) and (59); (58) follows since xy ≥ 1", points, lemma_8)
    runs = [sampler.integrate("aho", point, clock="tau") for point in points]
    yield sampled(
        "(56)",
        "u follows (56) along the flow, to 1e-8",
        ((run, -abs(run.points[:, 2] - _u_of_56(run.points[0, 2], run.t))) for run in runs),
        tol=1e-8,
    )

    in_H = sampler.draw(_THETA_IN_H, (-3, 1.5), (-0.999, -0.5), example.in_H)
    runs = [
        sampler.integrate("aho", point, clock="tau", events=events.leaves_H(terminal=True))
        for point in in_H
    ]
    yield sampled(
        "Lemma 10: (64)",
        "in H, r² falls faster than 4τ",
        ((run, (run.r[0] ** 2 - run.r[1:] ** 2) / run.t[1:] - 4) for run in runs),
    )
    yield sampled(
        "Lemma 10: (65), as printed",
        "in H, θ does not rise",
        ((run, run.theta[0] - run.theta[1:]) for run in runs),
        expected=False,
    )
    yield sampled(
        "Lemma 10: (65), corrected",
        "in H, θ does not fall",
        ((run, run.theta[1:] - run.theta[0]) for run in runs),
    )

    for version, bound in (("as printed", 0.5), ("corrected", -0.5)):
        text = f"{bound:g}".replace("-", "−")
        right = version == "corrected"
        wide = sampler.draw(_THETA_IN_H, (-3, 1.5), (-0.999, bound))
        yield sampled(
            f"Lemma 10, proof, {version}",
            f"y − x > 3 and u ≤ {text} give u(x − y)² < −4",
            ((point, -4 - point[2] * (point[0] - point[1]) ** 2) for point in wide),
            expected=right,
        )
        yield sampled(
            f"Theorem 9, proof, {version}",
            f"u = {text} at τ = ¼ log((1 − u₀)/(3(1 + u₀)))",
            ((point, -abs(_u_at_the_proofs_time(point[2]) - bound)) for point in in_H),
            tol=1e-12,
            expected=right,
        )


def theorem(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.draw(_THETA_IN_H, (-3, 0.8), (-0.999, -0.5), example.meets_theorem_9)
    runs = [sampler.integrate("aho", start) for start in starts]
    margins = (
        (run, if_ends(run, "jammed", [-0.5 - run.limit[2], run.theta[-1] - np.log(4)]))
        for run in runs
    )
    yield sampled("Theorem 9", "the AHO flow meets the boundary inside H", margins)
