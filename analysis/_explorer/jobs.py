"""Work that is done off the page's thread, where a newer request replaces an older one."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import TypeVar

from flows._core.records import Progress

T = TypeVar("T")


class _Superseded(BaseException):
    """Raised through a run's `progress`, to stop it."""


class Job:
    """`on_page` has a function called on the page's thread, and `failed` shows an error there.

    `changed` is called there whenever `is_busy` may have changed.
    """

    def __init__(
        self,
        on_page: Callable[[Callable[[], None]], object],
        failed: Callable[[Exception], None],
        changed: Callable[[], None],
    ):
        self.on_page = on_page
        self.failed = failed
        self.changed = changed
        self.is_busy = False
        self.latest = 0
        """The number of the request whose result is wanted."""

    def cancel(self) -> None:
        self.latest += 1
        self.is_busy = False

    def start(self, work: Callable[[Progress], T], show: Callable[[T], None]) -> None:
        self.cancel()
        own = self.latest
        self.is_busy = True
        self.changed()

        def still_wanted(_: float = 0) -> None:
            if self.latest != own:
                raise _Superseded

        def finish(action: Callable[[], None]) -> None:
            if self.latest == own:
                self.is_busy = False
                action()
                self.changed()

        def deliver(action: Callable[[], None]) -> None:
            still_wanted()
            self.on_page(functools.partial(finish, action))

        def run() -> None:
            with contextlib.suppress(_Superseded):
                try:
                    deliver(functools.partial(show, work(still_wanted)))
                except Exception as error:  # a user's direction may raise anything
                    deliver(functools.partial(self.failed, error))

        threading.Thread(target=run, daemon=True).start()
