"""What a run remembers of each event that it searched for, so that it can later be asked about."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from flows._core.records import Record
from flows._numbers.arrays import Number

EventFunction: TypeAlias = Callable[[float, Any], Number]
"""It takes the time and the point, which is (x, y, u) on the example and otherwise a `Point`."""


@dataclass(frozen=True)
class Threshold:
    """The function of a ready-made event: a quantity less a level.

    A run reads the quantity from its own state, which is exact where the rounded point is not.
    """

    quantity: str
    """It is either "gap", or the least slack of a side: "primal", "dual", "upper" or "lower"."""
    level: float


@dataclass(frozen=True)
class SearchedEvent:
    """An event that a run searched for. Older files keep only its name and where it fired."""

    name: str
    fired: tuple[int, ...]
    """These are positions in the run's `events`."""
    direction: int | None = None
    threshold: Threshold | None = None
    first_value: float | None = None
    """This is the value of a user's function at the start of the run."""
    was_nan: bool = False
    """Whether it was NaN somewhere, so that a zero may have gone unseen."""
    function: EventFunction | None = None
    """It is lost when the run is saved or pickled."""

    def __getstate__(self) -> Record:
        return vars(self) | {"function": None}  # a lambda cannot be pickled

    def stored(self) -> Record:
        plain = self.__getstate__()
        del plain["function"]
        return plain | {"threshold": self.threshold and dataclasses.asdict(self.threshold)}

    @classmethod
    def restored(cls, stored: Record) -> SearchedEvent:
        first = stored["first_value"]
        return cls(
            stored["name"],
            tuple(stored["fired"]),
            stored["direction"],
            stored["threshold"] and Threshold(**stored["threshold"]),
            None if first is None else float(first),
            stored["was_nan"],
        )
