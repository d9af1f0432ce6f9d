"""Noticing that a function catches an error while JAX traces it.

A tracer has no value, so `math.sqrt(x)` raises. A function that catches this goes on along a branch
that it would not take with numbers, and its trace is that of another function. Nothing in the trace
shows it. Python's hook for debuggers does, since it reports each exception in each frame.
"""

import contextlib
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

LIBRARIES = frozenset({"jax", "jaxlib", "numpy", "scipy", "mpmath", *sys.stdlib_module_names})
_HARMLESS = StopIteration, GeneratorExit, KeyError, ImportError
"""Loops, look-ups and optional imports raise these, with numbers as with tracers."""


class CaughtWhileTracing(Exception):
    """A function caught an error that a tracer may have caused."""


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


@contextlib.contextmanager
def nothing_caught() -> Iterator[None]:
    """Raise `CaughtWhileTracing` if an error passed through users' code, yet the block ended well.

    The hook belongs to the thread, and is put back afterwards.
    """
    seen: list[str] = []

    def on_event(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and not issubclass(details[0], _HARMLESS):
            seen.append(f"{details[0].__name__} at line {frame.f_lineno}")
        return on_event

    def on_call(frame: FrameType, event: str, details: object) -> Any:
        package = package_of(frame)
        if package in LIBRARIES or package == "flows":
            return None
        frame.f_trace_lines = False
        return on_event

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)
    if seen:
        raise CaughtWhileTracing(f"it catches a {seen[0]}, which it need not do with numbers")
