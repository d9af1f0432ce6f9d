"""What results are made of: plain data, the names of functions, and points of either form."""

import functools
import numbers
import reprlib
from collections.abc import Callable, Collection, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

from flows._numbers.arrays import Array, Number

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


P = TypeVar("P")
Many = TypeVar("Many")


class PointForm(Protocol[P, Many]):
    outline: tuple[str, ...]
    """The columns of `history` that show a run at a glance."""
    slack_names: tuple[str, ...]
    face_text: str
    event_names: dict[str, str]
    """For each quantity that a ready-made event can watch, the name of its zero."""

    ending_names: tuple[str, ...]
    """The events with which a verdict can end a run. Every run watches them."""

    def summary(self, limit: P) -> dict[str, Json]: ...
    def primal(self, point: P, /) -> Array:
        """Return what `assert_ends` compares with its `limit`."""

    def coordinates(self, point: P, /) -> Array:
        """Return the vector in which distances are measured."""

    def centrality(self, history: History) -> Array:
        """Return λ_min(XZ)/μ along a run."""

    def arguments(self, point: P, /) -> tuple[Number, ...]:
        """Return what a user's function of a point takes: (x, y, u) or (X, u, Z)."""

    def rounded_neighbours(self, point: P, /) -> Sequence[tuple[P, P]]:
        """Return pairs of points that differ from this one as rounding may make them differ."""

    def on_faces(self, point: P, faces: Collection[str], /) -> P:
        """Move a point onto these faces, and off any other from which rounding cannot tell it."""

    def gathered(self, points: list[P], shape: tuple[int, ...]) -> P | Many: ...
    def stored(self, point: P, /) -> Json: ...
    def stored_path(self, points: Many) -> dict[str, Json]: ...
    def restored(self, stored: Record, /) -> P: ...
    def restored_path(self, stored: Record) -> Many: ...


AnyForm: TypeAlias = PointForm[Any, Any]
