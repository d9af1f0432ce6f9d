"""Search directions of semidefinite programming as flows and as long-step maps.

These names, with `flows.example`, `flows.events`, `flows.rules` and `flows.testing`, are the public
interface. Modules whose names begin with an underscore may change.
"""

from flows import events, example, rules, testing
from flows._core.endings import Boundary, Outcome
from flows._core.errors import InputError
from flows._core.results import FlowRun, MapRun
from flows._directions.direction import (
    Direction,
    aho,
    dikin,
    dual_affine,
    hkm,
    hkm_dual,
    mt,
    mt_primal,
    nt,
    primal_affine,
)
from flows._directions.powers import matrix_power
from flows._ensemble.ends import Ends
from flows._ensemble.many import integrate_many, iterate_many
from flows._files.certificates import check
from flows._files.modelling import from_cvxpy
from flows._files.points import read_point
from flows._files.saved import load_ends, load_run
from flows._files.sdpa import read_sdpa, write_sdpa
from flows._flow.integrate import integrate
from flows._map.iterate import iterate
from flows._proofs.proof import Proof
from flows._proofs.search import prove
from flows._sdp.generate import random_problem
from flows._sdp.points import Point
from flows._sdp.problem import Problem
from flows._sdp.starting.starts import central_start, sample_starts
from flows._version import __version__

__all__ = [
    "Boundary",
    "Direction",
    "Ends",
    "FlowRun",
    "InputError",
    "MapRun",
    "Outcome",
    "Point",
    "Problem",
    "Proof",
    "__version__",
    "aho",
    "central_start",
    "check",
    "dikin",
    "dual_affine",
    "events",
    "example",
    "from_cvxpy",
    "hkm",
    "hkm_dual",
    "integrate",
    "integrate_many",
    "iterate",
    "iterate_many",
    "load_ends",
    "load_run",
    "matrix_power",
    "mt",
    "mt_primal",
    "nt",
    "primal_affine",
    "prove",
    "random_problem",
    "read_point",
    "read_sdpa",
    "rules",
    "sample_starts",
    "testing",
    "write_sdpa",
]
