"""A program written against a release keeps working: nothing in data/interface.json may go."""

import json

import interface
import pytest
from oracles import DATA

RELEASED = json.loads((DATA / "interface.json").read_text())


def test_names_and_parameters():
    found = interface.names()
    assert RELEASED["names"].keys() - found.keys() == set()
    for name, old in RELEASED["names"].items():
        new = {each[0]: each for each in found[name]}
        for position, (parameter, kind, default) in enumerate(old):
            assert parameter in new, (name, parameter)
            if kind != "KEYWORD_ONLY":
                assert found[name][position][:2] == [parameter, kind], name
            # A default of None stands for one that the function works out.
            assert default is None or new[parameter][2] in (default, "None"), (name, parameter)
        added = [each for each in found[name] if each[0] not in {was[0] for was in old}]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_commands_and_flags():
    found = interface.flags()
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(found[command]), command


@pytest.mark.parametrize("line", RELEASED["keys"])
def test_json_keys(line):
    assert set(RELEASED["keys"][line]) <= set(interface.keys(line))
