"""The runner, which deals out the jobs of ensembles, sweeps and hunts, and collects their results.

A job is a function without arguments. It runs here, on a user's executor, or on workers of our own.
Runs on a general problem spend their time in Python, so threads would only take turns. The
processes are loky's: they can be sent a user's function from a script or a notebook, and they do
not import that script again.
"""

import concurrent.futures
import contextlib
import functools
import itertools
import os
import pickle
import signal
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Literal, TypeAlias, TypeVar, cast

from flows._core.errors import OUR_PACKAGES, InputError

T = TypeVar("T")
ExecutorLike: TypeAlias = Executor | Literal["auto"] | None

_PICKLING = threading.Lock()
"""The modules that cloudpickle sends by value are a global setting, so threads take turns."""

_MOST_ON_WINDOWS = 61
"""Windows can wait on no more processes at once, and Python refuses a larger pool there."""
_SECONDS_BETWEEN_LOOKS = 0.5
_IN_FLIGHT = 512
"""An executor has at most so many jobs at a time, so that a huge sweep does not swamp it."""


def cores() -> int:
    """Count the cores that this process may use, within a container's quota."""
    import loky

    return int(loky.cpu_count())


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


def _users_modules() -> list[ModuleType]:
    """List the imported modules that are neither Python's, nor installed, nor ours."""
    installed = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))

    def is_users(name: str, module: ModuleType) -> bool:
        path = str(getattr(module, "__dict__", {}).get("__file__"))
        is_ours = name.partition(".")[0] in OUR_PACKAGES
        is_source = path.endswith(".py") and module.__name__ == name
        return is_source and not is_ours and not path.startswith(installed)

    return [module for name, module in list(sys.modules.items()) if is_users(name, module)]


def _pickled(work: object, by_value: list[ModuleType]) -> bytes:
    """Pickle work with these modules as they are now. A worker would import them afresh."""
    import cloudpickle

    with _PICKLING, contextlib.ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in by_value:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(work))


def _call(pickled: bytes) -> object:
    return pickle.loads(pickled)()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. A process that starts in the block never gets one."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or sys.platform == "win32" or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if held:
        signal.raise_signal(signal.SIGINT)


class _LocalWorkers(Executor):
    """A process for each core. Leaving it on an error ends them at once."""

    def __init__(self, by_value: list[ModuleType]) -> None:
        import multiprocessing.resource_tracker

        import loky
        from loky.backend import resource_tracker

        self.by_value = by_value
        # Starting a tracker lets interrupts through again, so that must not be left to `submit`.
        for tracker in (resource_tracker, multiprocessing.resource_tracker) * (os.name == "posix"):
            with _interrupts_held():
                tracker.ensure_running()
        with _interrupts_held():
            self.pool = loky.ProcessPoolExecutor(
                _worker_count(), initializer=_serve, initargs=(os.getpid(),)
            )

    def submit(self, work: Callable[..., T], /, *args: object, **options: object) -> Future[T]:
        pickled = _pickled(functools.partial(work, *args, **options), self.by_value)
        with _interrupts_held():
            return cast("Future[T]", self.pool.submit(_call, pickled))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with _interrupts_held():
            self.pool.shutdown(kill_workers=kind is not None)


def check_executor(executor: ExecutorLike) -> None:
    if executor != "auto" and not (executor is None or hasattr(executor, "submit")):
        raise InputError(
            f'executor must be a concurrent.futures.Executor or "auto", not {executor!r}'
        )


def workers_for(work: object, executor: ExecutorLike) -> AbstractContextManager[Executor | None]:
    """Return the user's executor, or for "auto" processes of our own if they can do the work."""
    import multiprocessing

    check_executor(executor)
    if not isinstance(executor, str):
        return contextlib.nullcontext(executor)
    if cores() < 2 or multiprocessing.current_process().daemon:  # a daemon may start no process
        return contextlib.nullcontext()
    by_value = _users_modules()
    try:
        _pickled(work, by_value)
    except Exception:  # pickling runs the object's own code, and a lock, for one, refuses
        return contextlib.nullcontext()
    return _LocalWorkers(by_value)


def run_jobs(
    jobs: Sequence[Callable[[], T]], executor: Executor | None, *, retries_here: bool = False
) -> Generator[tuple[int, T]]:
    """Yield each job's position and result as soon as it has finished. Closing it cancels the rest.

    With `retries_here`, a job that fails on the executor is run again in this process, so that an
    error has the user's own traceback.
    """
    if executor is None:
        yield from ((position, job()) for position, job in enumerate(jobs))
        return

    waiting = enumerate(jobs)
    running: dict[Future[T], int] = {}
    try:
        while True:
            for position, job in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(job)] = position
            if not running:
                return
            finished, _ = concurrent.futures.wait(running, 1, "FIRST_COMPLETED")
            if not finished and hasattr(executor, "check_alive"):
                executor.check_alive()
            # Failures come last, so that whatever finished with them is kept.
            for future in sorted(finished, key=_has_failed):
                position = running.pop(future)
                is_retried = retries_here and _has_failed(future)
                yield position, jobs[position]() if is_retried else future.result()
    except Exception as error:
        if _is_lost_connection(error):
            cause = type(error).__name__
            raise ConnectionError(f"a scheduler or worker was lost ({cause})") from None
        raise
    finally:
        # Our own workers are killed instead, and loky then trips over any cancelled future.
        if not isinstance(executor, _LocalWorkers):
            for future in running:
                future.cancel()


def run_in_threads(jobs: Sequence[Callable[[], T]]) -> Generator[T]:
    """Yield the results of jobs in their order. The jobs must spend their time outside Python."""
    with concurrent.futures.ThreadPoolExecutor(cores() if len(jobs) > 1 else 1) as threads:
        early: dict[int, T] = {}
        with contextlib.closing(run_jobs(jobs, threads)) as results:
            for position in range(len(jobs)):
                while position not in early:
                    early.update([next(results)])
                yield early.pop(position)


def _has_failed(future: Future[T]) -> bool:
    return future.cancelled() or future.exception() is not None


def _is_lost_connection(error: Exception) -> bool:
    if isinstance(error, concurrent.futures.CancelledError | concurrent.futures.BrokenExecutor):
        return True
    return type(error).__module__.startswith(("distributed", "tornado"))
