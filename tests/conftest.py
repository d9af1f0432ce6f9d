import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import flows
from analysis._cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("MPLBACKEND", "Agg")
        yield


@pytest.fixture
def sdplib():
    if "SDPLIB_DIR" not in os.environ:
        pytest.skip("set SDPLIB_DIR to a folder of SDPLIB's .dat-s files")
    return lambda name: flows.read_sdpa(Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s"))


class Printed(NamedTuple):
    status: int
    out: str
    err: str

    def rows(self):
        assert self.status == 0, self.err
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as leaving:
            status = leaving.code
        return Printed(status, *capsys.readouterr())

    return run
