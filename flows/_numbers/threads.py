"""How many threads BLAS uses during a run."""

import contextlib
import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@functools.cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def blas_threads(blocks: Sequence[int]) -> AbstractContextManager[object]:
    """One BLAS thread for small blocks: or NumPy's and SciPy's pools fight for the cores."""
    if max(blocks) > 400:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")
