import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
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


@pytest.fixture
def posed():
    """A row of general_steps.jsonl as keywords for `iterate`."""

    def keywords(row):
        A, X = np.array(row["A"], float), np.array(row["X"])
        problem = flows.Problem(row["C"], list(A), np.tensordot(A, X))
        start = X, np.zeros(len(A))
        return {"start": start, "problem": problem, "step_fraction": row["step_fraction"]}

    return keywords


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
