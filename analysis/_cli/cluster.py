"""Running a sweep's chunks on a Dask cluster, and noticing when the cluster has gone."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING

from analysis._cli.own_code import modules_beside
from flows import InputError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 30.0
"""Seconds without a worker after which they count as lost for good."""


class _Watched(Executor):
    """Dask itself waits for ever for a worker to return."""

    def __init__(self, client: Client) -> None:
        self.client, self.executor = client, client.get_executor(pure=False)
        self.last_seen = time.monotonic()

    def submit(self, task: Callable[..., object], /, *args: object, **options: object) -> Future:
        return self.executor.submit(task, *args, **options)

    def check_alive(self) -> None:
        if self.client.status != "running":
            raise ConnectionError("the Dask scheduler was lost")
        if self.client.nthreads():
            self.last_seen = time.monotonic()
        elif time.monotonic() - self.last_seen > PATIENCE:
            raise ConnectionError(f"the Dask cluster has had no worker for {PATIENCE:g} s")


@contextlib.contextmanager
def cluster(address: str | None, known_path: list[str]) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install sdpflows with its [dask] extra") from None
    with contextlib.ExitStack() as stack:
        for module in modules_beside(known_path):  # the workers do not have the user's folder
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()  # Dask logs a traceback for each lost connection
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield _Watched(client)
        finally:
            with contextlib.suppress(Exception):  # closing fails if the scheduler has gone
                client.close(timeout=2)
