"""A limit on the work of a search, which is counted and not timed, so that its result repeats."""

import contextlib
from collections.abc import Callable, Iterator


class Stopped(Exception):
    """The search can go no further. Its argument completes "undecided, because …"."""


class Effort:
    """Work is in estimated microseconds. `tick` is told of it as it is done, and may raise."""

    def __init__(self, allowed: float, tick: Callable[[float], None]) -> None:
        self.left = allowed
        self.tick = tick

    def affords(self, work: float) -> bool:
        return work <= self.left

    def spend(self, work: float) -> None:
        if not self.affords(work):
            raise Stopped("it had used its share of the budget (--budget)")
        self.left -= work
        self.tick(work)

    @contextlib.contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Keep the rest for what comes after."""
        kept = self.left * (1 - fraction)
        self.left -= kept
        try:
            yield
        finally:
            self.left += kept
