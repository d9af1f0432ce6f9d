"""The package's exceptions, and the checks of plain settings that raise them."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection

from flows._numbers.algebra import Unresolved


class InputError(ValueError):
    """A start, setting, direction or file that cannot be used. The message names the cause."""


class UndefinedAtStart(InputError):
    """A user's field is NaN or infinite at a start."""


class NoDirection(Unresolved):
    """A step is undefined for a reason that more digits would not cure."""


def check_range(
    name: str, value: object, low: float, high: float = math.inf, *, closed: bool = False
) -> float:
    """`value` as a float in (low, high), or in [low, high) if `closed`."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not (low < number < high or (closed and number == low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise InputError(f"{name} must lie in {interval}, but it is {number!r}")
    return number


def check_fraction(value: object) -> float:
    return check_range("the step fraction λ", value, 0, 1)


def check_count(name: str, value: object, low: int = 1, high: int = 10**9) -> int:
    """`value` as a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def check_seed(value: object) -> int:
    return check_count("seed", value, 0, 2**63)


def check_choice(name: str, value: object, known: Collection[str]) -> str:
    """The member of `known` that `value` spells, in any letter case."""
    for choice in known:
        if str(value).strip().lower() == choice.lower():
            return str(choice)
    raise InputError(f"unknown {name} {value!r}; choose from {', '.join(known)}")


def takes(function: Callable[..., object], count: int) -> bool:
    """Whether a function can be called with so many arguments, as far as its signature shows."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function may have no signature to read
    return True
