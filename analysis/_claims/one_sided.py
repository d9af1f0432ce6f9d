"""What the paper's introduction reports of primal affine scaling, on the example made for it."""

import functools
from collections.abc import Iterator

import flows
from analysis._claims.evidence import Claim, Sampler, if_ends, judged, sampled
from flows._core.results import AnyRun, to_go_of
from flows.rules import Iterate, Move

_NAME = "primal-affine"
_FAILING_START = (0.25, 4.04, 0.0)
"""We found this start by trial. The paper gives none."""
_FRACTIONS, _SHORT_LENGTH = (0.5, 0.9, 0.99), 0.75


def _short_step(now: Iterate, length: float) -> tuple[Move, float, float]:
    """Take Dikin's short step. The direction has length 1 in his norm."""
    return now.newton(), length, length


def _left_at_a_jam(run: AnyRun) -> tuple[str, object]:
    return str(_FAILING_START), if_ends(run, "jammed", to_go_of(run)[-1])


def primal_affine(sampler: Sampler) -> Iterator[Claim]:
    starts = sampler.draw((-2, 2), (-3, 1), (-0.9, 0.9))
    runs = (sampler.integrate(_NAME, start) for start in starts)
    yield sampled(
        "Primal flow",
        "The flow of primal affine scaling converges to x = y = 1 (Goldfarb and Scheinberg).",
        ((run, if_ends(run, "optimal", 1e-4 - abs(run.limit[:2] - 1).max())) for run in runs),
    )
    found = f"Muramatsu; measured here from {_FAILING_START[:2]}"
    long_steps = (sampler.iterate(_NAME, _FAILING_START, fraction) for fraction in _FRACTIONS)
    yield judged(
        "Primal long step",
        f"Its map with long steps can jam ({found}, for λ = 0.5, 0.9 and 0.99).",
        "measured",
        map(_left_at_a_jam, long_steps),
        tol=0,
        expected=True,
    )
    rule = functools.partial(_short_step, length=_SHORT_LENGTH)
    short_steps = flows.iterate(sampler.directions[_NAME], _FAILING_START, rule=rule)
    yield judged(
        "Primal short step",
        f"So can its map with short steps ({found}, for the length {_SHORT_LENGTH}).",
        "measured",
        [_left_at_a_jam(short_steps)],
        tol=0,
        expected=True,
    )
