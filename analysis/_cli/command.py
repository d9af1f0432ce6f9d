"""Running a command line, and turning what goes wrong into one message and an exit status."""

import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from analysis._cli.own_code import own_imports, place_of
from analysis._cli.parser import parse
from analysis._cli.terminal import cache_folder
from flows import InputError
from flows._internal import is_our_fault


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # messages use Greek letters
    _keep_compiled_code()
    with warnings.catch_warnings(), own_imports() as known:
        warnings.filterwarnings("always", "Error reading persistent")
        warnings.showwarning = _show_warning
        return _run(sys.argv[1:] if argv is None else argv, known)


def _run(argv: Sequence[str], known: list[str]) -> int:
    try:
        options = parse(argv)
        options.known_path = known
        status = options.command(options) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or Python complains at exit
        return 141
    except KeyboardInterrupt as interruption:
        print(
            "; ".join(["sdpflows: interrupted", *getattr(interruption, "__notes__", ())]),
            file=sys.stderr,
        )
        return 130
    except InputError as error:
        return _refuse(str(error))
    except ConnectionError as error:
        return _refuse("; ".join([str(error), *getattr(error, "__notes__", ())]))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        if not is_our_fault(error) and (place := place_of(error, known)):
            return _refuse(f"{place}: {type(error).__name__}: {error}")
        raise


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    damaged = re.match(
        r"Error reading persistent compilation cache entry for '(\w+)'", str(message)
    )
    if not damaged:
        print(f"sdpflows: warning: {message}", file=sys.stderr)
        return
    # JAX now compiles again, but never overwrites an entry. It does not say which one it read.
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or cache_folder() / "jax"
    for entry in Path(folder).glob(f"{damaged[1]}-*-cache"):
        with contextlib.suppress(OSError):
            entry.unlink()


def _refuse(message: str) -> int:
    print(f"sdpflows: error: {' '.join(message.split())}", file=sys.stderr)
    return 2


def _keep_compiled_code() -> None:
    """Turn on JAX's cache on disk. Only the command does: a library leaves such settings alone."""
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # no writable home: compile each time
        folder = cache_folder() / "jax"
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
