"""From the words on a command line to directions, problems and starts."""

import os
import runpy
from argparse import Namespace
from collections.abc import Iterable, Sequence

import flows
from analysis._sweeps.chunks import UNREADABLE, load_arrays
from flows import InputError, Problem
from flows._internal import Array, DirectionLike, Record, StartLike, check_output

USERS_MODULE = "<direction>"
DEFAULT_START = (0.25, 4.04, -0.5)


def numbers(text: str, what: str) -> list[float]:
    try:
        return [
            float(word) for word in text.replace("−", "-").strip("()[] ").replace(",", " ").split()
        ]
    except ValueError:
        raise InputError(f"{what} takes numbers separated by commas, not {text!r}") from None


def direction(word: str) -> DirectionLike:
    """A built-in name, or FILE.py:NAME for a function or `Direction` defined in that file."""
    path, _, name = word.rpartition(":")
    if not path.endswith(".py"):
        return word
    try:
        found = runpy.run_path(path, run_name=USERS_MODULE)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    if name not in found:
        raise InputError(f"{path} defines no {name!r}")
    return found[name]


def directions(words: Iterable[str]) -> list[DirectionLike]:
    return [direction(part) for word in words for part in word.split(",") if part]


def fractions(texts: Iterable[str] | None) -> list[float]:
    return [value for text in texts or () for value in numbers(text, "--step-fraction")]


def problem(options: Namespace) -> Problem | None:
    if options.problem is None:
        refuse(options, ["distance"], "needs --problem")
        return None
    return flows.read_sdpa(options.problem)


def start(options: Namespace, chosen: Problem | None) -> StartLike | None:
    """The start that the options describe, or None if they give none."""
    if options.distance is None:
        refuse(options, ["seed"], "needs --problem and --distance")
    if chosen is None:
        return None if options.start is None else point(options.start)
    if options.start is not None:
        refuse(options, ["distance"], "cannot be combined with --start")
        return _stored_start(options.start)
    if options.distance is None:
        return None
    return flows.sample_starts(chosen, 1, distance=options.distance, seed=options.seed or 0)[0]


def point(text: str) -> list[float]:
    values = numbers(text, "--start")
    if len(values) != 3:
        raise InputError(f"--start takes three numbers x,y,u, but {text!r} has {len(values)}")
    return values


def _stored_start(path: str) -> tuple[Array, Array]:
    try:
        arrays = load_arrays(path)
        return arrays["X"], arrays["u"]
    except UNREADABLE:
        raise InputError(
            f"with --problem, --start is an .npz file with the arrays X and u, which {path} is not"
        ) from None


def refuse(options: Namespace, names: Sequence[str], why: str) -> None:
    """An option that would be ignored is a mistake worth telling of."""
    for name in names:
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} {why}")


def given(options: Namespace, *names: str) -> Record:
    """The options that the user set, as keywords: the library keeps the defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def outputs(options: Namespace, suffixes: Sequence[str], default: str | None = None) -> list[str]:
    """The files to write, checked before any work is done."""
    paths = options.output or ([default] if default else [])
    sources = [getattr(options, name, None) for name in ("starts", "problem", "load")]
    for path in paths:
        check_output(path, suffixes)
        if any(source and os.path.realpath(source) == os.path.realpath(path) for source in sources):
            raise InputError(f"cannot write {path}: it is the input")
    return paths
