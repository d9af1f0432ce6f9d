"""From the words on a command line to directions, problems and starts."""

import contextlib
import os
import runpy
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any

import flows
from analysis._plots.saving import Printing
from flows import Direction, InputError, Problem
from flows._core.errors import OUR_PACKAGES
from flows._core.records import Record
from flows._core.storage import check_output
from flows._directions.direction import DirectionLike
from flows._numbers.arrays import Points
from flows._problems.kind import StartLike

_USERS_MODULE = "<direction>"
_CVXPY_MODELS = "cvxpy.problems.problem"


def load_definition(path: str, name: str) -> Any:
    folder = os.path.dirname(os.path.realpath(path))
    if folder not in sys.path:
        sys.path.insert(0, folder)  # it stays for the command: a function may import when called
    try:
        found = runpy.run_path(path, run_name=_USERS_MODULE)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    if name not in found:
        own = [
            key
            for key, value in found.items()
            if isinstance(value, Direction | Problem)
            or getattr(value, "__module__", "") in (_USERS_MODULE, _CVXPY_MODELS)
        ]
        fault = f"{path} defines no {name!r}" if name else f"say what to take from {path}"
        raise InputError(
            f"{fault}: write {' or '.join(f'{path}:{key}' for key in own or ['NAME'])}"
        )
    return found[name]


def modules_beside(known: Collection[str]) -> list[ModuleType]:
    """Return the modules that have come from folders of `sys.path` other than `known`."""
    folders = [folder for folder in sys.path if folder not in known]

    def is_beside(module: ModuleType) -> bool:
        path = getattr(module, "__file__", None) or ""
        package = module.__name__.partition(".")[0] if path else ""
        if package in OUR_PACKAGES:
            return False
        roots = [f"{folder}{os.sep}{package}" for folder in folders]
        return any(path.startswith((f"{root}.py", root + os.sep)) for root in roots)

    return [module for module in list(sys.modules.values()) if folders and is_beside(module)]


@contextlib.contextmanager
def own_imports() -> Iterator[list[str]]:
    """Yield `sys.path` as it was, and then forgets what `load_definition` made importable."""
    known = list(sys.path)
    try:
        yield known
    finally:
        for module in modules_beside(known):
            sys.modules.pop(module.__name__, None)
        sys.path[:] = known


def place_of(error: BaseException, known: Collection[str]) -> str | None:
    """Return the user's own line at which an exception arose, if their code was running."""
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [
        frame.f_code.co_filename
        for frame, _ in frames
        if frame.f_globals.get("__name__") == _USERS_MODULE
    ]
    own += [str(module.__file__) for module in modules_beside(known)]
    for frame, line in reversed(frames):
        if (path := frame.f_code.co_filename) in own:
            return f"{path}, line {line}"
    return None


def words(text: str) -> list[str]:
    return text.replace("−", "-").strip("()[] ").replace(",", " ").split()


def numbers(text: str, what: str) -> list[float]:
    try:
        return list(map(float, words(text)))
    except ValueError:
        raise InputError(f"{what} takes numbers separated by commas, not {text!r}") from None


def defined_in_file(word: str) -> Any:
    """Return what FILE.py:NAME names; None for a word of another form."""
    if word.endswith(".py"):
        return load_definition(word, "")
    path, _, name = word.rpartition(":")
    return load_definition(path, name) if path.endswith(".py") else None


def definition(word: str) -> Any:
    """Return the direction or rule that FILE.py:NAME defines, or a built-in one's name as it is."""
    defined = defined_in_file(word)
    return word if defined is None else defined


def directions(given: Iterable[str]) -> list[DirectionLike]:
    return [definition(part) for word in given for part in word.split(",") if part]


def fractions(texts: Iterable[str] | None) -> list[float]:
    return [value for text in texts or () for value in numbers(text, "--step-fraction")]


def problem(options: Namespace) -> Problem | None:
    if options.problem is None:
        refuse(options, ["distance"], "needs --problem")
        return None
    return named_problem(options.problem)


def named_problem(word: str) -> Problem:
    """Read a problem's file, or if there is none of that name, return a shipped problem."""
    shipped: dict[str, Callable[[], Problem]] = {
        "example": flows.example.problem,
        "hot-start": flows.example.hot_start,
        "lp-jam": flows.example.lp_jam,
        "nt-jam": flows.example.nt_jam,
    }
    if word in shipped and not os.path.isfile(word):
        return shipped[word]()
    return flows.read_sdpa(word)


def starts(options: Namespace, chosen: Problem | None) -> list[StartLike | None]:
    """Return the starts that the options describe; [None] if they give none."""
    if options.distance is None:
        refuse(options, ["seed"], "needs --problem and --distance")
    if options.start:
        refuse(options, ["distance"], "cannot be combined with --start")
        return [flows.read_point(text, chosen) if chosen else point(text) for text in options.start]
    if chosen is None or options.distance is None:
        return [None]
    return [*flows.sample_starts(chosen, 1, distance=options.distance, seed=options.seed or 0)]


def points(
    options: Namespace, read: Callable[[str], Points] = flows.example.read_starts
) -> list[list[float]]:
    """Return the starts on the example that --start and --starts give."""
    listed = read(options.starts).tolist() if options.starts else []
    return [point(text) for text in options.start or ()] + listed


def point(text: str) -> list[float]:
    values = numbers(text, "--start")
    if len(values) != 3:
        raise InputError(f"--start takes three numbers x,y,u, but {text!r} has {len(values)}")
    return values


def refuse(options: Namespace, names: Sequence[str], why: str) -> None:
    """Refuse any of the named options that was given, since it would be ignored."""
    for name in names:
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} {why}")


def given(options: Namespace, *names: str) -> Record:
    """Return the options that the user set, as keywords: the library keeps the defaults."""
    found = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    return found | {"rule": definition(found["rule"])} if "rule" in found else found


def outputs(options: Namespace, suffixes: Sequence[str], default: str | None = None) -> list[str]:
    """Return the files to write, checked before any work is done."""
    paths = options.output or ([default] if default else [])
    sources = [getattr(options, name, None) for name in ("starts", "problem", "load", "file")]
    for path in paths:
        check_output(path, suffixes)
        if any(source and os.path.realpath(source) == os.path.realpath(path) for source in sources):
            raise InputError(f"cannot write {path}: it is the input")
    return paths


def printing(options: Namespace, paths: Sequence[str]) -> dict[str, Printing]:
    """Return for each output what it can use of --width, --dpi and --title. Each must be used."""
    suffixes = {path: os.path.splitext(path)[1].lower() for path in paths}
    asked = Printing.checked(options.width, options.dpi, options.title)
    asked.check_for(*suffixes.values())
    return {path: asked.usable_in(suffix) for path, suffix in suffixes.items()}
