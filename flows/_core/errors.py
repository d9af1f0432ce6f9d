"""The package's exceptions and warnings, and how to tell a user's fault from one of ours."""

import contextlib
import itertools
import math
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from flows._numbers.arithmetic import Unresolved
from flows._numbers.floats import double_precision
from flows._numbers.tracing.tracers import LIBRARIES, package_of

T = TypeVar("T")


class InputError(ValueError):
    """A start, setting, direction or file that cannot be used. The message names the cause."""


class UndefinedAtStart(InputError):
    """A direction cannot set out from a start, as where a user's field is NaN or infinite."""


class NoDirection(Unresolved):
    """A step is undefined for a reason that more digits would not cure."""


class SeemsInfeasible(NoDirection):
    """The iterates show that one side has no feasible point below some size."""

    def __init__(self, side: str, bound: float) -> None:
        super().__init__(side, bound)
        self.side = side
        self.bound = bound


class Undefined(Unresolved):
    """A user's function is NaN or infinite. Near the boundary, rounding may be the cause."""


class FloatOnly(NoDirection):
    """A user's function does not deliver the digits that it is given."""


class UnusableTrace(Exception):
    """JAX's trace of a user's function cannot stand in for it. The message says why."""


class Untraceable(UnusableTrace):
    """The function does not accept JAX's tracers at all."""


class UsersError(Exception):
    """A wrapper takes a user's exception past our and SciPy's handlers of numerical trouble."""


@contextlib.contextmanager
def users_errors() -> Iterator[None]:
    """Raise what a `UsersError` carries."""
    try:
        yield
    except UsersError as carrier:
        raise carrier.args[0] from None


def float_only(name: str) -> str:
    """Return the message of a `FloatOnly`."""
    return (
        f"{name} computes in float64 only (plain arithmetic, ** and flows.matrix_power keep all "
        "digits; math.sqrt and mpmath.sqrt do not)"
    )


def _domain_error() -> tuple[object, ...]:
    try:
        math.sqrt(-1)
    except ValueError as error:
        return error.args
    return ()


def is_undefined(error: Exception) -> bool:
    """Say whether an exception is only Python's way of returning NaN or infinity."""
    # `math` has no class for a domain error, so we ask whether this is the one that it raises.
    out_of_domain = type(error) is ValueError and error.args == _domain_error()
    return out_of_domain or isinstance(error, ZeroDivisionError | OverflowError)


def call_users(function: Callable[..., T], *arguments: object) -> T:
    """Call a user's function, with JAX in float64 even if the function is the one to import it."""
    had_jax = "jax" in sys.modules
    with double_precision():
        result = function(*arguments)
    if had_jax or "jax" not in sys.modules:
        return result
    return call_users(function, *arguments)  # that call ran in JAX's default, float32


OUR_PACKAGES = ("flows", "analysis")


def is_our_fault(error: BaseException) -> bool:
    """Say whether an error arose in this package, libraries aside, and is no `InputError`."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    callers = [frame for frame in frames if package_of(frame) not in LIBRARIES]
    if isinstance(error, InputError) or not callers:
        return False
    # A user's function may itself be a library's, and have no frame that counts.
    return package_of(callers[-1]) in OUR_PACKAGES and callers[-1].f_code is not call_users.__code__


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the user's own line, however deep in us it arises."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = itertools.takewhile(lambda frame: package_of(frame) in OUR_PACKAGES, frames)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)
