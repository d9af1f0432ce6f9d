"""Results as plain data, and the names that users' functions have in them."""

import functools
import numbers
import reprlib
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from flows._numbers.arrays import Array

Json: TypeAlias = object
"""Whatever `to_json` takes: text, numbers and arrays, in lists and dictionaries."""
Record: TypeAlias = dict[str, Any]
"""A JSON object: settings, a summary, or a row of a table."""
History: TypeAlias = dict[str, Array]
"""A column for each recorded quantity, with a row for each point of a run."""
Progress: TypeAlias = Callable[[float], object]
"""Called now and then with the fraction of the work that is done."""


def name_of_function(function: object) -> str:
    """Name a function. A `functools.partial` is named with the arguments that it has bound."""
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        bound = [_shown(value) for value in function.args]
        bound += [f"{name}={_shown(value)}" for name, value in function.keywords.items()]
        return f"{name_of_function(function.func)}({', '.join(bound)})"
    return str(getattr(function, "__name__", "custom")).replace("<lambda>", "custom")


def _shown(value: object) -> str:
    if callable(value):
        return name_of_function(value)
    return str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)


Moves: TypeAlias = Literal["both", "primal", "dual"]
"""The sides that a direction moves. The gap of a one-sided method cannot vanish, so it is judged by
the error of its objective. That error, or else the gap, is what a run has *to go*."""
