"""Describes the public interface as plain data. Run it to print a release's description."""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json

import analysis
import flows
from analysis._cli import command, main

MODULES = (flows, flows.example, flows.events, flows.rules, flows.testing, analysis)
MADE_BY_USERS = ("Problem", "Event")
COMMANDS = [
    "flow aho --start 2,3,0",
    "steps aho --start 2,3,0",
    "compare nt",
    "basin hkm --samples 4",
    "verify --samples 4",
]


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name and member, with its parameters if it is called."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            called = inspect.isroutine(inspect.unwrap(value)) or name in MADE_BY_USERS
            found[path] = parameters(value) if called else []
            if inspect.isclass(value) and not issubclass(value, str | Exception):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                for member in {*dir(value), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        part = getattr(value, member, None)
                        found[f"{path}.{member}"] = parameters(part) if callable(part) else []
    return found


def flags():
    [commands] = [
        a for a in command._parser()._actions if isinstance(a, argparse._SubParsersAction)
    ]
    return {
        name: sorted(
            f"{flag} {choice}".strip()
            for action in command._actions
            for flag in action.option_strings
            for choice in ["", *(action.choices or ())]
        )
        for name, command in commands.choices.items()
    }


def keys(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*line.split(), "--json"])
    return sorted(json.loads(printed.getvalue().splitlines()[0]))


if __name__ == "__main__":
    described = {
        "names": names(),
        "flags": flags(),
        "keys": {line: keys(line) for line in COMMANDS},
    }
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in described.items()
    )
    print("{" + ",\n".join(parts) + "}")
