"""Running a command line, and turning what goes wrong into one message and an exit status."""

import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from analysis._cli.own_code import own_imports, place_of
from analysis._cli.parser import parse
from analysis._cli.terminal import cache_folder
from flows import InputError
from flows._core.errors import is_our_fault

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
"""Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE."""
_JAX_CACHE_MODULE = "jax._src.compiler"
"""It warns when it cannot read or write an entry of its cache on disk."""


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # messages use Greek letters
    _keep_compiled_code()
    with warnings.catch_warnings(), own_imports() as known:
        warnings.filterwarnings("always", module=_JAX_CACHE_MODULE)
        warnings.showwarning = _show_warning
        if argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, _interrupt_once)
        return _run(sys.argv[1:] if argv is None else argv, known)


def _interrupt_once(*_: object) -> None:
    """Stop the command. A second Ctrl-C would only break into its tidying up."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run(argv: Sequence[str], known: list[str]) -> int:
    try:
        options = parse(argv)
        options.known_path = known
        status = options.command(options) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone. Python would complain at exit, when it flushes what is left.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt as interruption:
        print(_with_notes("sdpflows: interrupted", interruption), file=sys.stderr)
        return _INTERRUPTED
    except InputError as error:
        return _refuse(str(error))
    except ConnectionError as error:
        return _refuse(_with_notes(str(error), error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        if not is_our_fault(error) and (place := place_of(error, known)):
            return _refuse(f"{place}: {type(error).__name__}: {error}")
        raise


def _with_notes(message: str, error: BaseException) -> str:
    return "; ".join([message, *getattr(error, "__notes__", ())])


def _show_warning(
    message: Warning | str, category: object, filename: str, *_: object, **__: object
) -> None:
    folder = cache_folder() / "jax"
    from_the_cache = filename == getattr(sys.modules.get(_JAX_CACHE_MODULE), "__file__", None)
    if not (from_the_cache and os.environ.get("JAX_COMPILATION_CACHE_DIR") == str(folder)):
        print(f"sdpflows: warning: {message}", file=sys.stderr)
        return
    # JAX now compiles again, but never overwrites a damaged entry. So our cache is emptied.
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            entry.unlink()


def _refuse(message: str) -> int:
    print(f"sdpflows: error: {' '.join(message.split())}", file=sys.stderr)
    return _BAD_INPUT


def _keep_compiled_code() -> None:
    """Turn on JAX's cache on disk. Only the command does: a library leaves such settings alone."""
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # no writable home: compile each time
        folder = cache_folder() / "jax"
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
