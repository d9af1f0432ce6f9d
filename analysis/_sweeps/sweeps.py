"""`basin` and `fraction_sweep`: which starts are run."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import flows
from analysis._geometry.plane import check_total
from analysis._geometry.views import PLANES, fixed_coordinate
from analysis._sweeps.basins import grid_on_problem, grid_on_slice, run_edges, run_to_depth
from analysis._sweeps.chunks import Series, allows_tableau
from analysis._sweeps.results import Basin, FractionSweep
from analysis._sweeps.running import SweepPlan, run_sweep
from analysis._words import of_directions
from flows import Direction, InputError, Problem
from flows._core.checks import (
    also_accepts,
    check_choice,
    check_count,
    check_fraction,
    check_range,
    check_seed,
)
from flows._core.records import Progress, Record
from flows._core.runner import ExecutorLike
from flows._core.storage import PathLike
from flows._directions.direction import DirectionLike, kind_of
from flows._ensemble import by_tableau
from flows._ensemble.many import batching_of_maps, map_ends
from flows._numbers.arrays import Points
from flows._problems.kind import StartLike
from flows._problems.method import Method, fractions_for, listed, problem_kind
from flows._rules.choice import RuleLike

_USUAL_FRACTIONS = (0.5, 0.9, 0.99)
_USUAL_PLANE = "theta-slack"
_SWEPT = ("step_fraction",)
_ONE_BY_ONE = 200
"""The default sample of the example for a rule whose runs cannot advance together."""
_DRAWN_ONCE = 10_000
"""Drawing a start takes longer than its run by the tableau. So a sample up to this size is drawn
once, and not for each chunk."""


@also_accepts(like="rule")
def basin(
    direction: DirectionLike,
    *,
    step_fraction: float | None = None,
    rule: RuleLike | None = None,
    plane: str | Sequence[int] = _USUAL_PLANE,
    fixed: float | None = None,
    window: Sequence[float] | None = None,
    size: int | tuple[int, int] | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    executor: ExecutorLike = None,
    progress: Progress | None = None,
    u: float | None = None,
    log_slack: float | None = None,
    t_end: float | None = None,
    problem: Problem | None = None,
    side: str | None = None,
    start: StartLike | None = None,
    digits: int | None = None,
    plane_of: DirectionLike | None = None,
) -> Basin:
    """Run the flow, or a map, from the starts on a slice of the example or a plane of a problem.

    On a small problem a map is run from every start, and followed on for `Basin.jam_gap`. For a
    flow, or on a large problem, runs are spent on the edges between outcomes, and the starts
    between them are filled in. `Basin.was_run` says which are which.

    Args:
        step_fraction: λ. With this or a `rule`, the map is run in place of the flow.
        rule: a step rule, as for `flows.iterate`. On the example, any but the long step takes some
            hundredths of a second a start, so choose a small `size`.
        plane: "theta-slack" (θ × log₁₀(xy − 1)), "x-y" or "theta-u". On a problem it may be two
            entries of u or of the diagonal of X, as for `portrait`.
        fixed: the third coordinate: u, or for "theta-u" log₁₀(xy − 1). It may also be given by its
            own name, `u` or `log_slack`.
        window: (left, right, bottom, top).
        size: starts along each side, or (columns, rows). By default 400, and on a problem 81.
        t_end: the time at which flows stop; those that have no verdict by then are undecided.
        checkpoint: a folder in which finished chunks are kept, and from which a call with the
            same settings resumes, once it has recomputed some of their runs and found them equal.
        executor: runs the chunks, in place of this process. With "auto", maps that go one by
            one, with built-in directions, run in a process for each core, and all else runs here.
        problem: any SDP, in place of the example. The plane is that of its `portrait`.
        side: "dual" (the default) for a plane of u with X held, or "primal" for one of X.
        start: the point whose other side is held; by default the central start.
        digits: as for `flows.iterate`. Each map is then a run of its own, with no budget.
        plane_of: on a problem, the direction whose runs choose the plane and the window, in place
            of the basin's own. Give the same one to basins that are to be compared.

    Returns:
        A `Basin`, which `plot_basin` draws.

    Examples:
        >>> import analysis
        >>> analysis.basin("nt", size=8).rows()[0]["jammed"]
        0
    """
    domain = problem_kind(problem)
    chosen = domain.direction(direction)
    for_the_other = {"side": side, "start": start, "plane_of": plane_of}
    if problem is not None:
        for_the_other = {"fixed": fixed, "u": u, "log_slack": log_slack}
        for_the_other["plane"] = plane if isinstance(plane, str) and plane != _USUAL_PLANE else None
    for name, value in for_the_other.items():
        if value is not None:
            raise InputError(f"this {name} belongs to {'the example' if problem else 'a problem'}")
    is_map = step_fraction is not None or rule is not None
    if is_map and t_end is not None:
        raise InputError("t_end belongs to the flow: give no step fraction and no rule")
    if not is_map and (separate_steps or max_iterations is not None or digits is not None):
        raise InputError(
            "separate steps, digits and max_iterations belong to the map: give a step fraction"
        )
    if step_fraction is not None:
        step_fraction = check_fraction(step_fraction)
    if is_map:
        [step_fraction] = fractions_for(rule, step_fraction, usual=())
    method = Method(
        chosen, rule, step_fraction, centering, separate_steps, gap_tol, max_iterations, digits
    )

    of_runs = method.sweep_settings(domain) | {"centering": method.centering}
    if t_end is not None:
        t_end = of_runs["t_end"] = check_range("t_end", t_end, 0)
    if rule is not None:
        of_runs |= method.rule_settings()
    of_runs |= of_directions([chosen])
    run = functools.partial(map_ends, method, problem, takes_tableau=False)
    batching = batching_of_maps(method, domain, takes_tableau=False)
    if not is_map:
        run = functools.partial(
            flows.integrate_many,
            chosen,
            problem=problem,
            centering=centering,
            gap_tol=gap_tol,
            t_end=t_end,
        )

    if problem is None:
        name = check_choice("plane", plane, PLANES)
        level = fixed_coordinate(name, fixed, u=u, log_slack=log_slack)
        on_plane = grid_on_slice(name, level, window, size)
    else:
        entries = None if isinstance(plane, str) else plane
        leader = replace(method, direction=domain.direction(plane_of or chosen))
        on_plane = grid_on_problem(problem, leader, side, entries, start, window, size)
    if not on_plane.has_a_start():
        where = "the interior" if problem else "the interior and the supported range"
        raise InputError(f"the window {on_plane.grid.window} holds no start inside {where}")

    settings: Record = {"direction": chosen.name, "step_fraction": step_fraction}
    settings |= on_plane.settings | of_runs
    plan = SweepPlan(domain, [chosen], [batching], settings, checkpoint, executor, progress)
    if problem is None:  # one sweep, which passes over the cells that hold no start
        whole = on_plane.sweep(plan, run, on_plane.grid.cells)
        ends = run_sweep(whole._replace(shape=on_plane.grid.shape))
    elif is_map and by_tableau.serves(method, problem) and allows_tableau(checkpoint):
        ends = run_to_depth(plan, method, problem, on_plane)
    else:
        ends = run_edges(plan, run, on_plane)
    return on_plane.basin(plan.settings, ends)


@also_accepts(step_fraction="step_fractions", like="rule")
def fraction_sweep(
    directions: DirectionLike | Sequence[DirectionLike] = ("hkm", "aho", "nt"),
    step_fractions: float | Sequence[float] | None = None,
    *,
    rule: RuleLike | None = None,
    samples: int | None = None,
    seed: int = 0,
    problem: Problem | None = None,
    distance: float = 0.5,
    centering: float | Sequence[float] = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    executor: ExecutorLike = None,
    progress: Progress | None = None,
    digits: int | None = None,
) -> FractionSweep:
    """Run each direction's map, for each λ and each σ, from one seeded sample of starts.

    The other arguments are those of `basin`.

    Args:
        step_fractions: the values of λ: by default 0.5, 0.9 and 0.99, or that of the `rule`.
        samples: the size of the sample, which is `flows.example.sample_starts`, or with `problem`
            `flows.sample_starts` at `distance`. By default it is 20,000 for the long step on the
            example, 200 for another rule there, and 8 on a problem.
        centering: σ, or a list of its values. With a list, the result has an axis for σ after that
            for λ, and its picture shows the share of jams over both.

    Returns:
        A `FractionSweep`, which prints as a table, and which `plot_fraction_sweep` draws.

    Examples:
        >>> import analysis
        >>> sweep = analysis.fraction_sweep("hkm", [0.5, 0.9], samples=100)
        >>> [row["jammed"] for row in sweep.rows()]
        [90, 99]
    """
    chosen = listed(directions, problem)
    fractions = fractions_for(rule, step_fractions, usual=_USUAL_FRACTIONS)
    sigmas = _sigmas(chosen, centering)
    sweeps_sigma = np.ndim(centering) > 0
    domain = problem_kind(problem)
    method = Method(
        chosen[0], rule, None, max(sigmas), separate_steps, gap_tol, max_iterations, digits
    )
    of_rule: Record = {}
    if rule is not None:
        of_rule = (Method(chosen[0], rule) if sweeps_sigma else method).rule_settings(_SWEPT)
    if samples is None:
        samples = domain.samples if method.long_step else min(domain.samples, _ONE_BY_ONE)
    count = check_count("samples", samples, 1, 10**30)
    shape = (len(chosen), len(fractions), *[len(sigmas)] * sweeps_sigma, count)
    check_total(math.prod(shape))
    if not fractions:
        raise InputError("give at least one step fraction")
    seed = check_seed(seed)
    if distance != 0.5 and domain.sample_settings(distance)["distance"] is None:
        raise InputError("distance is from the central path of a problem: give problem too")
    sample = functools.partial(domain.sample, seed=seed, distance=distance)
    sample(range(1))  # refuses a problem without an interior before any chunk is sent out
    settings = {
        "directions": [each.name for each in chosen],
        "step_fractions": fractions,
        "samples": count,
        "seed": seed,
        **domain.sample_settings(distance),
        **({"centerings": sigmas} if sweeps_sigma else {"centering": sigmas[0]}),
        **method.sweep_settings(domain),
        **of_rule,
        **of_directions(chosen),
    }
    methods = [replace(method, direction=direction) for direction in chosen]
    is_free = allows_tableau(checkpoint)
    routes = [is_free and by_tableau.serves(each, problem, count) for each in methods]
    batching = list(map(batching_of_maps, methods, itertools.repeat(domain), routes))
    starts: Callable[[range], Sequence[StartLike] | Points] = sample
    if all(routes) and count <= _DRAWN_ONCE:
        starts = functools.partial(_part_of, sample(range(count)))
    series = []
    for position, (each, takes_tableau) in enumerate(zip(methods, routes, strict=True)):
        for fraction, sigma in itertools.product(fractions, sigmas):
            varied = replace(each, step_fraction=fraction, centering=sigma)
            run = functools.partial(map_ends, varied, problem, takes_tableau=takes_tableau)
            series.append(Series(position, run, starts, count))
    plan = SweepPlan(domain, chosen, batching, settings, checkpoint, executor, progress)
    plan = plan._replace(series=series, shape=shape, takes_tableau=any(routes))
    return FractionSweep(settings, run_sweep(plan))


def _part_of(starts: Sequence[StartLike] | Points, part: range) -> Sequence[StartLike] | Points:
    return starts[part.start : part.stop]


def _sigmas(directions: list[Direction], centering: float | Sequence[float]) -> list[float]:
    """Check each σ against each direction, and list them without repeats."""
    given = np.ravel(np.array(centering, object)).tolist()
    if not given:
        raise InputError("give at least one value of centering")
    sigmas = [kind_of(each).centering(sigma) or 0.0 for each in directions for sigma in given]
    return list(dict.fromkeys(sigmas))
