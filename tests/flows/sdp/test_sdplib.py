"""Against the optimal values in the table of SDPLIB 1.2 (Borchers, 1999)."""

import numpy as np
import pytest
from oracles import DIRECTIONS

import flows

SMALL = {"truss1": -8.999996, "truss4": -9.009996, "control1": 17.78463}
LARGE = {"theta1": 23.0, "mcp100": 226.1574}


@pytest.mark.parametrize(
    ("name", "direction"),
    [(name, each) for name in SMALL for each in DIRECTIONS]
    + [(name, each) for name in LARGE for each in ("hkm", "aho", "nt")],
)
@pytest.mark.slow
def test_flows_reach_the_published_value(sdplib, name, direction):
    run = flows.integrate(direction, problem=sdplib(name))
    assert run.outcome == "optimal"
    assert run.objective == pytest.approx((SMALL | LARGE)[name], rel=1e-6)
    assert run.stats["evaluations"] < 600


def test_a_thin_interior(sdplib):
    run = flows.integrate("nt", problem=sdplib("hinf9"))
    assert (run.outcome, round(run.objective, 2)) == ("optimal", 236.25)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, r"primal \(X\) has no interior") for name in ("hinf1", "qap5", "gpp100")),
        ("infp1", r"dual \(Z\) is infeasible"),
        ("infd1", r"primal \(X\) is infeasible"),
    ],
)
@pytest.mark.slow
def test_problems_without_an_interior_are_refused(sdplib, name, message):
    with pytest.raises(flows.InputError, match=message):
        flows.central_start(sdplib(name))


def test_nt_jams_in_a_corner_where_the_slacks_take_turns(sdplib, monkeypatch):
    run = flows.iterate("nt", problem=sdplib("truss1"))
    assert (run.outcome, run.boundary) == ("jammed", "both")
    monkeypatch.setattr("flows._map.jam.BLOCK", None)
    longer = flows.iterate(
        "nt", problem=sdplib("truss1"), digits=200, max_iterations=3 * run.iterations
    )
    assert np.nanmin(longer.history["primal_step"]) < 1e-80
    assert longer.gap[-1] == pytest.approx(run.gap[-1], rel=1e-11)
