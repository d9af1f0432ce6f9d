"""The door through which the diagnosis builds problems of its own, and solves them.

No other part of `analysis` may use it. Nothing here is promised to users.
"""

from flows._map.plan import MapPlan, plan_map
from flows._numbers.arrays import TINY, Flat
from flows._numbers.precise import as_fraction
from flows._numbers.threads import ONE_THREAD
from flows._rules.settling import Settling
from flows._sdp.affine import data_of_entries, independent_columns, without_equalities
from flows._sdp.data import Data
from flows._sdp.interior import NoInterior, feasible_sides
from flows._sdp.layout import MAX_CONSTRAINTS, Layout, check_size
from flows._sdp.models import check_model, constant_entries, parts_of, value_of
from flows._sdp.points import PRIMAL_SIDE, Triple, as_written, triple
from flows._sdp.problem import data_of, from_file_objective, problem_of
from flows._sdp.rank import is_clearly_definite
from flows._sdp.scaled_space import on_a_budget
from flows._sdp.starts import BeyondFloats, central_start, scaled_start
from flows._sdp.units import balancing
