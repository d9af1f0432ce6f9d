"""The one door through which `analysis` reaches more of flows and maps than their public names.

Each name is a question that `flows` answers whole. Code that would need states, charts, step rules
or a problem's data belongs in `flows`. Nothing here is promised to users.
"""

from flows._core.endings import Ending
from flows._core.errors import UndefinedAtStart
from flows._core.flow_system import can_touch
from flows._core.readings import ROUNDINGS
from flows._core.results import (
    AnyRun,
    check_run,
    fired_events,
    form_of,
    is_dense,
    listed_runs,
    verdict_of,
)
from flows._directions.direction import BUILT_IN, DirectionLike, kind_of, resolve
from flows._ensemble import ends
from flows._ensemble.ends import stored_arrays
from flows._ensemble.pace import Pace, pace_of_flows, pace_of_maps
from flows._example.given_points import by_name
from flows._example.sets import from_log_slack
from flows._example.starts import accepted, as_rows
from flows._files.points import write_point
from flows._files.tables import read_points
from flows._map.digits import check_digits
from flows._numbers.choice import arithmetic_of
from flows._numbers.floats import double_precision
from flows._numbers.precise import precise
from flows._numbers.rest_points import Equilibrium, Stability, equilibrium_near
from flows._problems.choice import fractions_for, listed, listed_fractions, problem_kind
from flows._problems.kind import ProblemKind, StartLike
from flows._proofs.search import is_about
from flows._rules.choice import (
    RULES,
    RuleLike,
    chosen_rule,
    either,
    is_long_step,
    label_of,
    settings_of,
    usual_gap_tol,
)
from flows._sdp.newton import on_example
from flows._sdp.plane import SIDES, Side, SidePlane
from flows._sdp.points import rounded_to
from flows._sdp.starts import check as checked_start
from flows._variation.derivative import directional_derivative
from flows._variation.growth import growth_along
from flows._variation.of_problem import check_dimensions
