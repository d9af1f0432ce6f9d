"""How the command that the explorer shows can name a direction."""

import sys
from typing import NamedTuple

from flows import Direction
from flows._directions.direction import BUILT_IN


class Naming(NamedTuple):
    name: str
    word: str = ""
    """On a command line, if it can be named there."""
    expression: str = ""
    """In the user's notebook or script, if it can be named there."""


def naming(direction: Direction, given: object, key: str | None) -> Naming:
    """`given` is the direction as the user passed it, and `key` its key in a dictionary."""
    if direction in BUILT_IN.values():
        return Naming(direction.name, direction.name, repr(direction.name))
    variable = _variable(sys.modules["__main__"], given)
    if key is not None and ".py:" in key:
        return Naming(direction.name, key, variable)
    # A command would run the script that is now running, so only another module will do.
    module = sys.modules.get(getattr(given, "__module__", ""))
    path = getattr(module, "__file__", None)
    if path and module is not sys.modules["__main__"] and (name := _variable(module, given)):
        return Naming(direction.name, f"{path}:{name}", variable)
    return Naming(direction.name, "", variable)


def _variable(module: object, value: object) -> str:
    names = [name for name, each in vars(module).items() if each is value]
    return next((name for name in names if not name.startswith("_")), "")
