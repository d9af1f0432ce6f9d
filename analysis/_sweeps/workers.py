"""Running work on all the cores of this machine, each in a process of its own.

Runs on a general problem spend their time in Python, so threads would only take turns. The
processes are loky's: they can be sent a user's function from a script or a notebook, and they do
not import that script again.
"""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor

from flows._support import cores

_MOST_ON_WINDOWS = 61
"""Windows can wait on no more processes at once, and Python refuses a larger pool there."""
_SECONDS_BETWEEN_LOOKS = 0.5


def _worker_count() -> int:
    return min(cores(), _MOST_ON_WINDOWS) if sys.platform == "win32" else cores()


def _serve(parent: int) -> None:
    """Leave interrupts to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def can_be_sent(work: object) -> bool:
    """Say whether another process can be given this. A function that holds a lock cannot."""
    import cloudpickle

    try:
        cloudpickle.dumps(work)
    except Exception:  # pickling runs the object's own code, which may raise anything
        return False
    return True


@contextlib.contextmanager
def local_workers() -> Iterator[Executor | None]:
    """Yield a pool with a process for each core, or None if there is only one core."""
    if cores() < 2:
        yield None
        return
    import loky

    pool = loky.ProcessPoolExecutor(_worker_count(), initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)  # so that an interrupt does not wait for a long run
        raise
    pool.shutdown()
