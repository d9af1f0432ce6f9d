"""Running a sweep's chunks on all the cores of this machine, each in a process of its own.

Runs on a general problem spend their time in Python, so threads would only take turns.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing.connection import Connection

from flows._support import cores

_MOST_ON_WINDOWS = 61
"""Windows can wait on no more processes at once, and Python refuses a larger pool there."""


def _worker_count() -> int:
    return min(cores(), _MOST_ON_WINDOWS) if sys.platform == "win32" else cores()


def _serve_until_closed(lifeline: Connection) -> None:
    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)  # in mid-run, so that an interrupt does not wait for a long one

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def local_workers() -> Iterator[Executor | None]:
    if cores() < 2:
        yield None
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(_worker_count(), context, _serve_until_closed, (lifeline,))
    with pool, lifeline, held:
        try:
            yield pool
        except BaseException:
            # The pool must drop its cancelled tasks before it sees the workers go, or it complains.
            pool.shutdown(wait=False, cancel_futures=True)
            time.sleep(0.2)
            raise
        pool.shutdown()
