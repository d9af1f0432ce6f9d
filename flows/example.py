"""The paper's 2×2 problem: its coordinates, sets, closed forms and starts.

Minimise x + y subject to xy ≥ 1; in the dual, maximise 2u subject to |u| ≤ 1. A point is (x, y, u)
and the optimum is (1, 1, 1). On `nt_jam` NT jams too, `lp_jam` is a linear program that jams,
and on `hot_start` SDPB's rule does.
"""

from flows._example.closed_forms import aho_contact_time, aho_jams, aho_solution, hkm_solution
from flows._example.sets import (
    from_polar,
    in_F,
    in_G,
    in_H,
    meets_theorem_1,
    meets_theorem_9,
    slacks,
    to_polar,
)
from flows._example.starts import sample_starts
from flows._files.tables import read_starts
from flows._sdp.problem import example_problem as problem
from flows._sdp.problem import hot_start, lp_jam, nt_jam

__all__ = [
    "aho_contact_time",
    "aho_jams",
    "aho_solution",
    "from_polar",
    "hkm_solution",
    "hot_start",
    "in_F",
    "in_G",
    "in_H",
    "lp_jam",
    "meets_theorem_1",
    "meets_theorem_9",
    "nt_jam",
    "problem",
    "read_starts",
    "sample_starts",
    "slacks",
    "to_polar",
]
