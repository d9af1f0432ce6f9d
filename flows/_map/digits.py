"""Repeating a map with more digits when float64 cannot resolve it."""

import re
from collections.abc import Callable

from flows._core.errors import check_count
from flows._core.results import Outcome, Verdict, undecided
from flows._map.loop import Attempt

MAX_DIGITS = 10_000
_LADDER = (60, 200, 600, 2000)
_BUDGET = 45e6
"""Microseconds that a run may spend unasked. They are estimated, so that verdicts repeat."""


def check_digits(digits: int | None) -> int | None:
    return None if digits is None else check_count("digits", digits, 16, MAX_DIGITS)


def at_digits(cost: float, digits: int) -> float:
    """A step's cost at 100 digits, scaled to another precision."""
    return cost * (0.85 + (digits / 330) ** 1.5)


def final_verdict(result: Attempt, digits: int | None) -> Verdict:
    if not result.wants_digits:
        return result.verdict
    name, more = ("float64", 60) if digits is None else (f"{digits} digits", 3 * digits)
    return undecided(
        f"{name} cannot resolve iteration {result.iterations}: {result.verdict.reason}; "
        f"raise digits (try {min(more, MAX_DIGITS)})"
    )


def escalate(
    attempt: Callable[[int, int], Attempt], best: Attempt, limit: int, cost: float
) -> tuple[Attempt, int | None]:
    """Repeat a run with more and more digits, while the budget can pay for getting further."""
    budget, used = _BUDGET, None
    for digits in _LADDER:
        price = at_digits(cost, digits)
        affordable = int(budget / price)
        if affordable < min(limit, 1.5 * (best.iterations + 1) + 10):
            break
        result = attempt(digits, min(limit, affordable))
        budget -= price * (result.iterations + 1)
        if result.verdict.outcome is Outcome.UNDECIDED and not result.wants_digits:
            if str(result.verdict.reason).startswith("stopped by"):
                return result, digits
            if result.iterations == affordable < limit:
                reason = f"the budget for extra digits ran out; ask for them (digits={digits})"
                return result._replace(verdict=undecided(reason)), digits
            if result.float_only or result.iterations < best.iterations:
                reason = (
                    f"float64 cannot resolve iteration {best.iterations}: {best.verdict.reason}"
                )
                obstacle = re.sub(r"^at iteration \d+, ", "", str(result.verdict.reason))
                return best._replace(
                    verdict=undecided(f"{reason}; more digits do not help, since {obstacle}"),
                    wants_digits=False,
                ), used
        best, used = result, digits
        if not result.wants_digits:
            break
    return best, used
