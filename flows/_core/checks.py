"""Checks of arguments, and their second names. A check returns a value, or raises `InputError`."""

import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable
from typing import ParamSpec, TypeVar, cast

import numpy as np

from flows._core.errors import InputError
from flows._core.records import Progress
from flows._numbers.arrays import Array

T = TypeVar("T")


def check_range(
    name: str, value: object, low: float, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a float in (low, high), or in [low, high) if `closed`."""
    plain = value.replace("−", "-") if isinstance(value, str) else value  # as copied from a paper
    try:
        number = float(plain)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not (low < number < high or (closed and number == low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise InputError(f"{name} must lie in {interval}, but it is {number!r}")
    return number


def check_fraction(value: object) -> float:
    return check_range("the step fraction λ", value, 0, 1)


def check_centering(value: object) -> float:
    return check_range("centering", value, 0, 1, closed=True)


def check_switch(value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | int):
        raise InputError(f"expected True or False, not {value!r}")
    return bool(value)


def check_fields(frozen: object, **checks: Callable[[object], object]) -> None:
    """Check fields of a frozen dataclass in place. One that is None by default may be None."""
    for name, check in checks.items():
        value = getattr(frozen, name)
        if value is None and getattr(type(frozen), name) is None:
            continue
        try:
            object.__setattr__(frozen, name, check(value))
        except InputError as error:
            raise InputError(f"{type(frozen).__name__}'s {name}: {error}") from None


def check_count(name: str, value: object, low: int = 1, high: int = 10**9) -> int:
    """Return `value` as a whole number from `low` to `high`."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def check_seed(value: object) -> int:
    return check_count("seed", value, 0, 2**63)


def check_choice(name: str, value: object, known: Collection[str]) -> str:
    """Return the member of `known` that `value` spells, in any letter case."""
    for choice in known:
        if str(value).strip().lower() == choice.lower():
            return str(choice)
    raise InputError(f"unknown {name} {value!r}; choose from {', '.join(known)}")


def takes(function: Callable[..., object], count: int) -> bool:
    """Say whether a function takes so many arguments, as far as its signature shows."""
    try:
        # A wrapper that takes any arguments passes them on. One that does not may have bound some.
        outer = inspect.signature(function, follow_wrapped=False)
        passes_on = any(each.kind is each.VAR_POSITIONAL for each in outer.parameters.values())
        (inspect.signature(function) if passes_on else outer).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function may have no signature to read
    return True


def as_array(values: object, what: str, *, keep_objects: bool = False) -> Array:
    """Real numbers as float64; or with `keep_objects`, multiprecision ones as they are."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "U":
            array = np.char.replace(array, "−", "-")
        # NumPy would drop an imaginary part or a mask, and read None as NaN.
        if array.dtype.kind == "c" or np.any(getattr(values, "_mask", False)) or values is None:
            raise TypeError
        rounded = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, not {reprlib.repr(values)}") from None
    return cast(Array, array) if keep_objects and array.dtype == object else rounded


def check_type(value: object, kind: type[T], what: str) -> T:
    """Return a value if it has this type.

    `what` completes "expected ...", and says where one is.
    """
    if not isinstance(value, kind):
        is_function = callable(value) and inspect.isroutine(inspect.unwrap(value))
        hint = "; call it first" if is_function else ""
        raise InputError(f"expected {what}, not {reprlib.repr(value)}{hint}")
    return value


def check_progress(progress: Progress | None) -> Progress | None:
    if progress is not None and not (callable(progress) and takes(progress, 1)):
        raise InputError(f"progress is a function of the fraction that is done, not {progress!r}")
    return progress


def as_list(values: Iterable[T], what: str) -> list[T]:
    is_single = isinstance(values, str) or getattr(values, "ndim", 1) == 0
    if is_single or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list, not {reprlib.repr(values)}")
    return list(values)


def refuse_solver_args(y: object, args: Iterable[object], to_centre: str) -> None:
    """Refuse what an ODE solver passes after (t, y), since it would be ignored."""
    if isinstance(y, float | int):
        raise InputError("a direction is called as f(t, y); with odeint, pass tfirst=True")
    if any(each is not None and not (isinstance(each, tuple) and not each) for each in args):
        raise InputError(f"a direction takes no args; to centre it, {to_centre}")


Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def also_accepts(
    **documented_name: str,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Give arguments second names: with `view="coordinates"`, a function also takes `view=`.

    Its signature and its help show the documented name alone.
    """

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        @functools.wraps(function)
        def with_synonyms(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
            for synonym, name in documented_name.items():
                if synonym not in keywords:
                    continue
                if name in keywords:
                    raise InputError(f"{synonym} is another name for {name}: give only one of them")
                keywords[name] = keywords.pop(synonym)
            return function(*arguments, **keywords)

        return with_synonyms

    return decorate
