import csv
import json
import pickle

import numpy as np
import pytest
from oracles import DATA, START

import flows
from flows._core.storage import replacing
from flows.testing import assert_ends

RUNS = {
    "flow": lambda: flows.integrate(
        "aho", START, events=flows.events.Event(lambda t, point: t - 0.001)
    ),
    "map": lambda: flows.iterate("nt", START, step_fraction=0.99),
    "general": lambda: flows.integrate(
        "nt", problem=flows.read_sdpa(DATA / "sdpa-cases/diagonal-block.dat-s")
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_json_and_csv_keep_every_number(tmp_path, kind):
    run = RUNS[kind]()
    run.save(tmp_path / "run.json")
    assert (
        json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)[
            "format_version"
        ]
        == 1
    )
    for copy in (flows.load_run(tmp_path / "run.json"), pickle.loads(pickle.dumps(run))):
        assert (copy.summary(), copy.settings, copy.faces) == (
            run.summary(),
            run.settings,
            run.faces,
        )
        np.testing.assert_equal(copy.history, run.history)
        np.testing.assert_equal(
            *(each.limit.X if kind == "general" else each.points for each in (copy, run))
        )
    run.save(tmp_path / "run.CSV")
    with open(tmp_path / "run.CSV") as file:
        assert [float(row["gap"]) for row in csv.DictReader(file)] == run.gap.tolist()


def test_files_of_format_1_open():
    flow, steps, general = (
        flows.load_run(DATA / "format-1" / f"{name}.json") for name in ("flow", "steps", "general")
    )
    assert_ends(flow, boundary="xy = 1", time=0.0045730763375631)
    assert_ends(
        steps, boundary="primal", limit=(0.28710642777676, 3.4830289511232, -0.43838391610119)
    )
    assert_ends(general, outcome="optimal", limit=np.ones((2, 2)), tol=1e-6)
    assert (flow.events[0].name, steps.binding[0]) == ("xy = 1", "primal")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y", "not a run"),
        ("[]", "not a stored"),
        ('{"format": "sdpflows-run", "format_version": 3}', "upgrade"),
        ('{"format": "sdpflows-run", "format_version": 1}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(flows.InputError, match=message):
        flows.load_run(tmp_path / "run.json")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with replacing(tmp_path / "run.csv") as file:
            file.write("new")
            raise KeyboardInterrupt

    (tmp_path / "run.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "expected",
    [
        {"outcome": "optimal"},
        {"boundary": "u=-1"},
        {"boundary": "dual"},
        {"time": 0.0046},
        {"time": np.nan},
        {"limit": (1, 1, 1)},
    ],
)
def test_assert_ends_fails_and_shows_the_run(expected):
    with pytest.raises(
        AssertionError, match=rf"(?s){next(iter(expected))}: expected.*FlowRun.*0\.2486709437"
    ):
        assert_ends(flows.integrate("aho", START), **expected)


@pytest.mark.parametrize("expected", [{}, {"iterations": 3}, {"boundary": "wall"}, {"limit": 1}])
def test_assert_ends_refuses_what_it_cannot_check(expected):
    with pytest.raises(flows.InputError):
        assert_ends(flows.integrate("aho", START), **expected)
