"""Where the NT jam begins, and what removes it."""

import functools
import math
from collections.abc import Callable

import flows
from flows import MapRun, example
from flows.rules import Iterate, Move

_FRACTIONS = [0.6, 0.65, 0.7, 0.72, 0.74, 0.77, 0.8, 0.85, 0.9, 0.95, 0.99]
"""These step fractions are closer together where the jam begins."""


def _corrected(now: Iterate, step_fraction: float = 0.9) -> tuple[Move, float, float]:
    """Take the paper's step along Mehrotra's corrected direction, with no centring."""
    move = now.newton(corrects=now.newton())
    step = min(step_fraction * move.alpha, 1)
    return move, step, step


_VARIANTS: dict[str, Callable[..., MapRun]] = {
    "long steps": flows.iterate,
    "with centring, σ = 0.1": functools.partial(flows.iterate, centering=0.1),
    "with Mehrotra's corrector": functools.partial(flows.iterate, rule=_corrected),
}


def limiting_gaps() -> dict[str, tuple[list[float], list[float]]]:
    """Return step fractions and their limiting gaps, 0 if optimal, for each NT map on nt-jam."""
    problem = example.nt_jam()
    found = {}
    for name, iterate in _VARIANTS.items():
        runs = [iterate("nt", problem=problem, step_fraction=each) for each in _FRACTIONS]
        found[name] = _FRACTIONS, [_limiting_gap(run) for run in runs]
    return found


def _limiting_gap(run: MapRun) -> float:
    return {"optimal": 0.0, "jammed": float(run.gap[-1]), "undecided": math.nan}[run.outcome]
