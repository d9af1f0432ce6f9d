"""Second names for arguments: those that the command line gives them."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from flows._core.errors import InputError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def also_accepts(
    **documented_name: str,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """`@also_accepts(view="coordinates")` lets a function take `view=` for `coordinates=`.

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
