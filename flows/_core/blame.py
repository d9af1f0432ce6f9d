"""Whose code an exception came from, so that a fault of ours is never put down to the user."""

import itertools
import sys
import traceback
import warnings

from flows._core.errors import InputError, call_users
from flows._numbers.caught import LIBRARIES, package_of

_OURS = ("flows", "analysis")


def is_our_fault(error: BaseException) -> bool:
    """Whether, libraries aside, it arose in this package, and is no refusal of bad input."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    callers = [frame for frame in frames if package_of(frame) not in LIBRARIES]
    if isinstance(error, InputError) or not callers:
        return False
    # A user's function may itself be a library's, and have no frame that counts.
    return package_of(callers[-1]) in _OURS and callers[-1].f_code is not call_users.__code__


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the user's own line, however deep in us it arises."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = itertools.takewhile(lambda frame: package_of(frame) in _OURS, frames)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)
