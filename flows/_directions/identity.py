"""A digest of a Python function with everything that it can read: for resuming a sweep safely."""

import dis
import functools
import hashlib
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_OUTSIDE = frozenset(
    [
        "open",
        "input",
        "eval",
        "exec",
        "globals",
        "vars",
        "getattr",
        "__import__",
        "import_module",
        "environ",
        "getenv",
        "argv",
        "load",
        "loadtxt",
        "genfromtxt",
        "fromfile",
        "memmap",
        "read",
        "read_text",
        "read_bytes",
        "read_csv",
        "loadmat",
        "random",
        "time",
        "now",
    ]
)
"""Names through which code can reach what no digest sees."""
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic)
_MOST_PARTS = 100_000


def digest_of(function: object) -> str | None:
    """None if there is doubt whether the digest would change whenever the function's values do."""
    digest = hashlib.sha256()
    try:
        for count, part in enumerate(_Walk().parts(function, ())):
            digest.update(part if isinstance(part, bytes) else ascii(part).encode())
            if count > _MOST_PARTS:
                return None
    except (pickle.PickleError, TypeError, ValueError, AttributeError, RecursionError):
        return None
    return digest.hexdigest()[:24]


def _is_installed(name: str | None) -> bool:
    """Whether a module is a library, as opposed to the user's work in progress."""
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return False
    path = getattr(module, "__file__", None) or ""
    top = module.__name__.partition(".")[0]
    in_library = path.startswith(_INSTALLED) or "site-packages" in path
    return in_library or top in ("flows", "analysis", *sys.builtin_module_names)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[object, tuple[int, object]] = {}  # holding a value keeps its id its own

    def parts(self, value: object, names: Sequence[str]) -> Iterator[object]:
        """`names` are the attributes that the code which holds `value` might read."""
        key = (id(value), tuple(names)) if isinstance(value, types.ModuleType) else id(value)
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif key in self.seen:
            yield self.seen[key][0]
        else:
            self.seen[key] = len(self.seen), value
            yield type(value).__qualname__
            for each in self._contents(value, names):
                yield from self.parts(each, names if not isinstance(each, _Scope) else each.names)

    def _contents(self, value: Any, names: Sequence[str]) -> Iterable[object]:
        if isinstance(value, np.ndarray):
            return (
                str(value.dtype),
                value.shape,
                value.tolist() if value.dtype == object else value.tobytes(),
            )
        if isinstance(value, _Scope):
            return value.values
        if isinstance(value, dict | types.MappingProxyType):
            return value.items()
        if isinstance(value, tuple | list):
            return value
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, types.ModuleType):
            if _is_installed(value.__name__):
                return [value.__name__]
            return [(name, vars(value)[name]) for name in names if name in vars(value)]
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            if _is_installed(value.__module__):
                return value.__module__, value.__qualname__
            own = {
                k: v
                for k, v in vars(value).items()
                if callable(v) or not k.startswith(("__", "_abc"))
            }
            return value.__bases__, own
        if hasattr(value, "__wrapped__"):  # jax.jit, functools.cache, staticmethod
            return [value.__wrapped__]
        reduced = value.__reduce_ex__(4) if not isinstance(value, np.ufunc) else value.__name__
        return (
            [reduced]
            if isinstance(reduced, str)
            else [
                type(value),
                *(list(part) if isinstance(part, Iterator) else part for part in reduced[1:]),
            ]
        )

    def _of_function(self, function: types.FunctionType) -> Iterable[object]:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        if _is_installed(function.__globals__.get("__name__")):
            return function.__module__, function.__qualname__, cells
        codes = list(_codes(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        imported = [
            step.argval
            for code in codes
            for step in dis.get_instructions(code)
            if step.opname == "IMPORT_NAME"
        ]
        if _OUTSIDE.intersection(names) or not all(name in sys.modules for name in imported):
            raise ValueError("it may read something that is not part of the program")
        read = [
            (name, function.__globals__[name]) for name in names if name in function.__globals__
        ]
        reach = [read, cells, function.__defaults__, function.__kwdefaults__, vars(function)]
        return function.__code__, _Scope([*reach, *(sys.modules[name] for name in imported)], names)


@dataclass
class _Scope:
    values: list[object]
    names: list[str]
