"""How much a diagnosis may spend: seconds on the clock, or estimated seconds of work."""

import time
from abc import ABC, abstractmethod

from flows._support import Progress

USUAL_WORK = 25.0
_VISIBLE_PROGRESS = 1e-3


class Budget(ABC):
    seconds: float

    @abstractmethod
    def left(self) -> float: ...

    @abstractmethod
    def charge(self, seconds: float) -> None:
        """Count work that is estimated to take so long."""

    @abstractmethod
    def on_the_clock(self, wanted: float) -> float:
        """How many of these real seconds another program may have."""


class TimeBudget(Budget):
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._deadline = time.monotonic() + seconds

    def __str__(self) -> str:
        return f"The budget of {self.seconds:g} s"

    def left(self) -> float:
        return self._deadline - time.monotonic()

    def charge(self, seconds: float) -> None:
        """The clock counts by itself."""

    def on_the_clock(self, wanted: float) -> float:
        return min(wanted, self.left())


class WorkBudget(Budget):
    """The same input gets the same answer from it, however busy the machine is."""

    def __init__(self) -> None:
        self.seconds = self._left = USUAL_WORK

    def __str__(self) -> str:
        return f"The usual budget, about {self.seconds:g} s of work,"

    def left(self) -> float:
        return self._left

    def charge(self, seconds: float) -> None:
        self._left -= seconds

    def on_the_clock(self, wanted: float) -> float:
        return wanted


class Meter:
    """Charges work to a budget, and reports how much of it has gone."""

    def __init__(self, budget: Budget, progress: Progress | None) -> None:
        self.budget = budget
        self._progress = progress
        self._reported = 0.0

    def is_over_after(self, seconds: float) -> bool:
        self.budget.charge(seconds)
        share = 1 - self.budget.left() / self.budget.seconds
        if self._progress and share - self._reported > _VISIBLE_PROGRESS:
            self._reported = share
            self._progress(min(share, 1))
        return share > 1
