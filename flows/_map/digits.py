"""Repeating a map with more digits when float64 cannot resolve it."""

from collections.abc import Callable

from flows._core.endings import Ending, Outcome
from flows._map.loop import Attempt

_LADDER = (60, 200, 600, 2000)
"""A step costs about the same up to 100 digits, and a jam needs digits in proportion to its
length. So each rung is some three times the last."""
_BUDGET = 45e6
"""Microseconds that a run may spend unasked. They are estimated, so that verdicts repeat."""


def at_digits(cost: float, digits: int) -> float:
    """A step's cost at 100 digits, scaled to another precision. Most of it is overhead."""
    return cost * (0.85 + (digits / 330) ** 1.5)


def escalate(
    attempt: Callable[[int, int], Attempt],
    best: Attempt,
    best_digits: int | None,
    limit: int,
    cost: float,
) -> tuple[Attempt, int | None]:
    """Repeat a run with more and more digits, while the budget can pay for getting further.

    `attempt` takes the digits and a limit on the iterations. The result comes with its digits.
    """
    budget = _BUDGET
    for digits in [rung for rung in _LADDER if rung > (best_digits or 0)]:
        price = at_digits(cost, digits)
        affordable = int(budget / price)
        worthwhile = 1.5 * (best.reach + 1) + 10  # clearly further than before
        if not best.lacks_digits or affordable < min(limit, worthwhile):
            break
        result = attempt(digits, min(limit, affordable))
        budget -= price * (result.reach + 1)

        ending = result.verdict.ending
        broke_off = ending.outcome is Outcome.UNDECIDED and not ending.is_by_request
        if best.followed and result.followed and result.iterations == best.iterations:
            best = best._replace(verdict=result.verdict, followed=result.followed)  # the same jam
        elif best.followed and broke_off and result.iterations <= best.reach:
            if not result.lacks_digits:
                break  # the jam stands, as far as it was followed
        elif ending is Ending.MAX_ITERATIONS and affordable < limit:
            return result._replace(verdict=Ending.DIGITS_BUDGET.verdict(digits=digits)), digits
        elif not (best.followed or result.lacks_digits) and (
            ending is Ending.FLOAT64_ONLY or (broke_off and result.iterations < best.iterations)
        ):
            details = {**best.verdict.details, "obstacle": result.verdict.cause}
            return best._replace(verdict=Ending.DIGITS_DO_NOT_HELP.verdict(**details)), best_digits
        else:
            best, best_digits = result, digits
    return best, best_digits
