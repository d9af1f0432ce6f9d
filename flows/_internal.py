"""The one door through which `analysis` reaches more of `flows` than its public names.

Nothing here is promised to users.
"""

from flows._core.blame import is_our_fault
from flows._core.checks import (
    as_array,
    as_list,
    check_choice,
    check_count,
    check_fraction,
    check_progress,
    check_range,
    check_seed,
    check_type,
    takes,
)
from flows._core.endings import Ending
from flows._core.errors import UndefinedAtStart, UnusableTrace, users_errors
from flows._core.flow_system import can_touch
from flows._core.map_system import NewtonMove, Residuals
from flows._core.records import Progress, Record
from flows._core.results import AnyRun, check_run, form_of, is_dense, listed_runs, verdict_of
from flows._core.storage import (
    FORMAT_VERSION,
    PathLike,
    check_output,
    check_path,
    check_stamp,
    replacing,
    stamped,
    to_json,
    write_csv,
    write_json,
)
from flows._core.synonyms import also_accepts
from flows._directions.built_in import BuiltIn
from flows._directions.direction import BUILT_IN, DirectionLike, kind_of, resolve
from flows._ensemble import ends
from flows._ensemble.ends import stored_arrays
from flows._ensemble.many import cores
from flows._ensemble.pace import Pace, pace_of_flows, pace_of_maps
from flows._example.given_points import by_name
from flows._example.map import State, slacks_of, state_of
from flows._example.sets import from_log_slack
from flows._example.slack_point import primal_entries
from flows._example.starts import accepted
from flows._files.text import load_arrays, read_bytes
from flows._map.corrector_alone import iterate_corrected
from flows._map.digits import at_digits, check_digits
from flows._map.long_step import LongStep
from flows._map.mehrotra import PredictorCorrector, damped
from flows._map.plan import LONG_STEP, SOLVERS, MapPlan, plan_map
from flows._map.settling import Settling
from flows._map.trials import OutOfTime, Trials
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import EPS, Array, Integers, Mask, Number, Points, Truth
from flows._numbers.caught import CaughtWhileTracing, nothing_caught
from flows._numbers.choice import arithmetic_of
from flows._numbers.floats import NUMPY, double_precision
from flows._numbers.libraries import Deferred, jax, jnp, scipy
from flows._numbers.precise import Precise, precise
from flows._problems.choice import listed, listed_fractions, problem_kind
from flows._problems.kind import ProblemKind, StartLike
from flows._proofs.exact import exact_problem
from flows._proofs.search import is_about
from flows._sdp.data import Data
from flows._sdp.dual_plane import DualPlane
from flows._sdp.interior import NoInterior, Obstacle, centre_of
from flows._sdp.newton import on_example
from flows._sdp.points import triple
from flows._sdp.problem import data_of
from flows._sdp.starts import scaled_start
from flows._variation.derivative import directional_derivative
from flows._variation.growth import growth_along
from flows._variation.of_problem import check_dimensions
