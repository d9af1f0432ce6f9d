"""Why a run ended is a code, which survives being stored."""

import json
import math

import pytest
from oracles import START, printed_hkm

import flows
from flows._core.endings import Ending
from flows.events import Event

TURN = Event(lambda t, p: p[2], "stopped, raise digits", terminal=True)
INFEASIBLE = flows.Problem([[1.0]], [[[1.0]]], [-1])
RUNS = {
    Ending.GAP_REACHED: lambda: flows.iterate("nt", START),
    Ending.JAM: lambda: flows.integrate("aho", START),
    Ending.SLACK_AT_TOLERANCE: lambda: flows.integrate("nt", START, boundary_tol=1e-3),
    Ending.END_TIME: lambda: flows.integrate("nt", START, t_end=1),
    Ending.EVENT: lambda: flows.iterate("nt", START, events=TURN),
    Ending.MAX_STEPS: lambda: flows.integrate("nt", START, max_steps=2),
    Ending.MAX_ITERATIONS: lambda: flows.iterate("nt", START, max_iterations=2),
    Ending.GRAZES_A_FACE: lambda: flows.integrate("aho", (1, 4, -math.sqrt(4 / 7))),
    Ending.MAP_NEEDS_DIGITS: lambda: flows.iterate(printed_hkm, START, digits=16),
    Ending.NO_DIRECTION: lambda: flows.iterate(lambda x, y, u: (x, y, 0), START),
    Ending.ESCAPES: lambda: flows.integrate(lambda x, y, u: (x, y, 0), START),
    Ending.SEEMS_INFEASIBLE: lambda: flows.iterate("hkm", problem=INFEASIBLE, like="csdp"),
}


@pytest.mark.slow
@pytest.mark.parametrize("ending", RUNS)
def test_an_ending_is_kept_with_the_run(ending, tmp_path):
    run, path = RUNS[ending](), tmp_path / "run.json"
    assert (run._verdict.ending, run.outcome) == (ending, ending.outcome)
    assert run.reason is None or type(run.reason) is str
    run.save(path)
    assert flows.load_run(path)._verdict.ending is ending

    content = json.loads(path.read_text())
    del content["ending"]  # as earlier releases wrote it
    path.write_text(json.dumps(content))
    older = flows.load_run(path)
    assert older.reason == run.reason
    assert older._verdict.ending.is_by_request == ending.is_by_request
