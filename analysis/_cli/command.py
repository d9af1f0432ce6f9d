"""Running a command line, and turning what goes wrong into one message and an exit status."""

import argparse
import contextlib
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence

import flows
from analysis._cli import basin, diagnose, portrait, proofs, runs, studies
from analysis._cli.inputs import own_imports, place_of
from analysis._cli.options import Parser
from analysis._cli.terminal import cache_folder
from flows import InputError
from flows._core.errors import is_our_fault

COMMANDS = (
    runs.FLOW,
    runs.STEPS,
    portrait.PORTRAIT,
    portrait.EXPLORE,
    studies.COMPARE,
    basin.BASIN,
    studies.HUNT,
    diagnose.DIAGNOSE,
    diagnose.LOG,
    proofs.PROVE,
    proofs.CHECK,
    studies.VERIFY,
    studies.REPRODUCE,
)
_LISTS = (
    "--start",
    "--window",
    "--size",
    "--centering",
    "--step-fraction",
    "--step-fractions",
    "--u",
    "--fixed",
    "--plane",
)
"""Options whose numbers may also come as separate words."""
_NUMBERS = re.compile(r"[-−+\d.,eE()\[\] ]*\d[-−+\d.,eE()\[\] ]*")
_NEGATIVE = re.compile(r"-(\d|\.\d|inf|nan)", re.I)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    return _parser().parse_args(_with_numbers_joined(argv))


def _with_numbers_joined(argv: Sequence[str]) -> list[str]:
    """Join an option to its numbers, so that `--start -1 2 0` becomes one word, `--start=-1 2 0`.

    argparse takes "-1e-3" and "-1,2,0" for options, unless they are joined to their own.
    """
    words: list[str] = []
    for word in map(_with_plain_minus, argv):
        previous = words[-1] if words else ""
        flag, has_value, _ = previous.partition("=")
        continues_list = flag in _LISTS and _NUMBERS.fullmatch(word) and not word.startswith("--")
        if continues_list and has_value:
            words[-1] += f" {word}"
        elif flag.startswith("--") and not has_value and (continues_list or _NEGATIVE.match(word)):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _with_plain_minus(word: str) -> str:
    """Replace the sign − in numbers that were copied from a paper with a hyphen."""
    value = word.partition("=")[2] if word.startswith("--") else word
    return word.replace("−", "-") if _NUMBERS.fullmatch(value) else word


def _examples(*lines: str) -> str:
    return "\n  sdpflows ".join(["examples:", *lines])


def _parser() -> Parser:
    parser = Parser(
        prog="sdpflows",
        description="Search directions of semidefinite programming as flows and long-step maps.\n"
        "A jam is a result (exit 0). Bad input is exit 2.",
        epilog=_examples(
            "flow aho --start 0.25,4.04,-0.5", "compare --start 2,3,0", "reproduce -o gallery"
        ),
    )
    parser.add_argument("--version", action="version", version=f"sdpflows {flows.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for run, declare, summary, examples in COMMANDS:
        name = run.__name__
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(*(f"{name} {each}".strip() for each in examples)),
        )
        sub.set_defaults(command=run)
        declare(sub)
    return parser


_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
"""The command's exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE."""
_JAX_CACHE_MODULE = "jax._src.compiler"
"""The module of JAX that warns when it cannot read or write an entry of its cache on disk."""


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
