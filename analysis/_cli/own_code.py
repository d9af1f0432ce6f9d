"""Running a user's FILE.py, as Python would run it: with the modules beside it importable."""

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Collection, Iterator
from types import ModuleType
from typing import Any

from flows import Direction, InputError, Problem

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
    """The modules that have come from folders of `sys.path` other than `known`."""
    folders = [folder for folder in sys.path if folder not in known]

    def is_beside(module: ModuleType) -> bool:
        path = getattr(module, "__file__", None) or ""
        package = module.__name__.partition(".")[0] if path else ""
        if package in ("flows", "analysis"):
            return False
        roots = [f"{folder}{os.sep}{package}" for folder in folders]
        return any(path.startswith((f"{root}.py", root + os.sep)) for root in roots)

    return [module for module in list(sys.modules.values()) if folders and is_beside(module)]


@contextlib.contextmanager
def own_imports() -> Iterator[list[str]]:
    """Yields `sys.path` as it was, and then forgets what `load_definition` made importable."""
    known = list(sys.path)
    try:
        yield known
    finally:
        for module in modules_beside(known):
            sys.modules.pop(module.__name__, None)
        sys.path[:] = known


def place_of(error: BaseException, known: Collection[str]) -> str | None:
    """The user's own line at which an exception arose, if their code was running."""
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
