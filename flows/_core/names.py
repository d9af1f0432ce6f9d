"""What a user's function is called in results, tables and titles."""

import functools
import numbers
import reprlib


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
