"""Third-party libraries: those that are imported only when first used, and the threads of BLAS."""

import contextlib
import functools
import importlib
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


class Deferred:
    """Stands for a package and its submodules."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        package = importlib.import_module(self._name)
        if not hasattr(package, name):
            importlib.import_module(f"{self._name}.{name}")
        self.__dict__[name] = getattr(package, name)
        return self.__dict__[name]


if TYPE_CHECKING:
    import diffrax
    import flint
    import jax
    import jax.numpy as jnp
    import mpmath
    import scipy
else:
    diffrax, jax, jnp, mpmath, scipy = map(
        Deferred, ("diffrax", "jax", "jax.numpy", "mpmath", "scipy")
    )
    flint = Deferred("flint")

__all__ = ["Deferred", "diffrax", "flint", "jax", "jnp", "mpmath", "scipy"]


# How many threads BLAS uses during a run.
#
# The count belongs to the process, so runs on several threads share one limit: the first to begin
# sets it, and the last to end restores what was there.


@functools.cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class _OneThread:
    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.close()


ONE_THREAD = _OneThread()
_LARGEST_ON_ONE_THREAD = 400
"""Up to about this size, a product ends before a second thread has been woken to help."""


def blas_threads(blocks: Sequence[int]) -> AbstractContextManager[object]:
    """Keep BLAS to one thread for small blocks, or NumPy's and SciPy's pools compete."""
    return contextlib.nullcontext() if max(blocks) > _LARGEST_ON_ONE_THREAD else ONE_THREAD
