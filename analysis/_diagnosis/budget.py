"""The budget of a diagnosis, and what happens to a stage that cannot finish."""

import contextlib
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from flows._core.records import Progress
from flows._sdp.starting.starts import BeyondFloats

USUAL_SECONDS = 25.0
SECOND = 1e6
"""The work of one second. Work is measured in estimated microseconds."""
_VISIBLE_PROGRESS = 1e-3


class Stopped(Exception):
    """A stage can go no further. The argument completes "undecided, because …"."""


class TooLarge(Stopped):
    """The problem is beyond the budget, or beyond the limits of the numerical code."""


class OverBudget(TooLarge):
    def __init__(self, purpose: str = "go on") -> None:
        super().__init__(f"its share of the budget is too small to {purpose} (--budget)")


class Budget:
    """The work that a diagnosis may still do.

    Work is usually counted, so that the same input gets the same answer however busy the machine
    is. With `on_the_clock` it is the time that has really passed.
    """

    def __init__(
        self,
        seconds: float = USUAL_SECONDS,
        *,
        on_the_clock: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.seconds = seconds
        self.on_the_clock = on_the_clock
        self._progress = progress
        self._began = time.monotonic()
        self._counted = 0.0
        self._ceiling = seconds * SECOND
        self._reported = 0.0

    @property
    def spent(self) -> float:
        return (time.monotonic() - self._began) * SECOND if self.on_the_clock else self._counted

    @property
    def left(self) -> float:
        return self._ceiling - self.spent

    def require(self, work: float) -> None:
        """Raise `OverBudget` unless so much work is left."""
        if not work <= self.left:
            raise OverBudget

    def spend(self, work: float) -> None:
        """Pay for work that is about to be done, or raise `OverBudget`."""
        self.require(work)
        self._counted += work
        if self._progress:
            share = min(self.spent / (self.seconds * SECOND), 1)
            if share - self._reported > _VISIBLE_PROGRESS:
                self._reported = share
                self._progress(share)

    @contextlib.contextmanager
    def limit(self, work: float) -> Iterator[None]:
        """Allow the code in this block no more than so much work."""
        ceiling = self._ceiling
        self._ceiling = min(ceiling, self.spent + work)
        try:
            yield
        finally:
            self._ceiling = ceiling

    def share(self, fraction: float) -> AbstractContextManager[None]:
        """Allow the code in this block no more than a fraction of what is left."""
        return self.limit(fraction * self.left)

    def seconds_for_a_program(self, wanted: float) -> float:
        """Return how long another program may run. Its work cannot be counted, only timed."""
        return min(wanted, self.left / SECOND) if self.on_the_clock else wanted


class Attempt:
    """A context that ends its block when a stage stops, and keeps the reason in `stopped`.

    A failure of the arithmetic stops a stage too, and costs nothing that other stages have found.
    """

    def __init__(self) -> None:
        self.stopped: Stopped | None = None

    def __enter__(self) -> "Attempt":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, Stopped):
            self.stopped = error
        elif isinstance(error, OverflowError | FloatingPointError | BeyondFloats):
            self.stopped = Stopped("it meets numbers beyond the range of float64")
        elif isinstance(error, np.linalg.LinAlgError):
            self.stopped = Stopped("a matrix could not be factored in float64")
        return self.stopped is not None

    @property
    def reason(self) -> str | None:
        return None if self.stopped is None else str(self.stopped)
