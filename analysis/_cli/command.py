"""Running a command line, and turning what goes wrong into one message and an exit status."""

import contextlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence

from analysis._cli.inputs import USERS_MODULE
from analysis._cli.parser import parse
from analysis._cli.terminal import cache_folder
from flows import InputError


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # messages use Greek letters
    _keep_compiled_code()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"sdpflows: warning: {message}", file=sys.stderr
            )
            options = parse(sys.argv[1:] if argv is None else argv)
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
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            if frame.f_globals.get("__name__") == USERS_MODULE:
                return _refuse(
                    f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"
                )
        raise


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
