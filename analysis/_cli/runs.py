"""`sdpflows flow` and `sdpflows steps`."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable

import numpy as np

import flows
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, OF_MAPS, OPTIONS, STARTS, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._table import Table, number, point_text
from analysis._words import conditions, measure, tolerance, way_of_moving
from flows import FlowRun, InputError, MapRun
from flows._core.records import Record
from flows._core.results import form_of, to_go_of
from flows._core.storage import check_output, write_csv, write_json
from flows._problems.method import Method, problem_kind

_TABLES = (".csv", ".json")
_MOST_PRINTED, _MOST_REASONS = 200, 5


def flow(options: Namespace) -> None:
    names = "centering gap_tol rtol backend solver clock t_end boundary_tol max_steps max_step"
    given = inputs.given(options, *names.split())
    _run(options, given, flows.integrate, flows.integrate_many)


def steps(options: Namespace) -> None:
    names = "rule step_fraction centering separate_steps gap_tol max_iterations digits"
    given = inputs.given(options, *names.split())
    _run(options, given, flows.iterate, flows.iterate_many)


def _run(
    options: Namespace,
    given: Record,
    single: Callable[..., FlowRun | MapRun],
    many: Callable[..., flows.Ends],
) -> None:
    paths = inputs.outputs(options, _TABLES)
    problem = inputs.problem(options) if options.starts is None else None
    direction = problem_kind(problem).direction(inputs.definition(options.direction))
    if options.starts is None and len(options.start or ()) < 2:
        [start] = inputs.starts(options, problem)
        if start is None and not problem:
            raise InputError("give --start x,y,u, --starts FILE or --problem FILE")
        with progress_bar(direction.name) as progress:
            run = single(direction, start, problem=problem, progress=progress, **given)
        for path in paths:
            run.save(path)
        print_result(options.json, [run.summary()], _described(run))
    elif problem:
        inputs.refuse(options, ["output"], "takes one run of a problem; give one --start")
        for name, start in zip(options.start, inputs.starts(options, problem), strict=True):
            run = single(direction, start, problem=problem, **given)
            print_result(
                options.json, [{"start": name} | run.summary()], f"{name}: {_described(run)}"
            )
    else:
        inputs.refuse(
            options, ["problem", "distance", "seed"], "cannot be combined with several starts"
        )
        starts = problem_kind(None).starts(inputs.points(options))
        with progress_bar(direction.name) as progress:
            ends = many(direction, starts, progress=progress, **given)
        rows = [
            {"direction": direction.name, "start": start} | ends.summary(i)
            for i, start in enumerate(np.asarray(starts).tolist())
        ]
        settings = {"gap_tol": problem_kind(None).gap_tol} | given
        if "rule" in given:
            fraction, gap_tol = given.get("step_fraction"), given.get("gap_tol")
            method = Method(direction, given["rule"], fraction, gap_tol=gap_tol)
            settings |= method.rule_settings() | {"gap_tol": method.gap_tol_on(problem_kind(None))}
        for path in paths:
            _save_ends(rows, settings, path)
        print_result(options.json, rows, _tabled(rows, settings).text())
    print_written(paths, options.json)


def _described(run: FlowRun | MapRun) -> str:
    headline = f"{run.direction} {way_of_moving(run.settings)}: {run.outcome}"
    if run.boundary:
        where = "both boundaries" if run.boundary == "both" else f"the {run.boundary} boundary"
        faces = form_of(run).face_text.format(" and ".join(run.faces))
        headline += f" on {where} ({faces})"
    lines = [f"  {name:<11}{value}" for name, value in _facts(run).items() if value]
    return "\n".join([headline, *lines])


def _facts(run: FlowRun | MapRun) -> dict[str, str | None]:
    facts = {"reason": run.reason}
    if isinstance(run, FlowRun):
        facts["time"] = f"{run.settings['clock']} = {run.time:.12g}"
    else:
        facts["iterations"] = number(run.iterations)
    if limit := run.summary().get("limit"):
        facts["limit"] = point_text(limit, 12)
    facts["gap"] = number(run.gap[-1])
    facts["objective"] = number(run.objective, 10)
    if "objective_error" in run.history:
        facts["error"] = f"{number(to_go_of(run)[-1])} in the objective of the side that moves"
    if run.outcome == "optimal":
        facts["tolerance"] = tolerance(run.settings)
    if run.settings.get("infeasible_start"):
        primal, dual = run.history["primal_residual"][-1], run.history["dual_residual"][-1]
        facts["residuals"] = f"{primal:.2g} primal, {dual:.2g} dual"
    if isinstance(run, FlowRun):
        facts["drift"] = number(run.drift, 2)
        work = "{solver}; {evaluations:,} evaluations in {steps:,} step(s)"
        facts["solver"] = work.format(**run.stats)
    else:
        facts["arithmetic"] = f"{run.digits} digits" if run.digits else "float64"
    return facts


def _length(row: Record) -> str:
    return "time" if "time" in row else "iterations"


def _tabled(rows: list[Record], settings: Record) -> Table:
    length = _length(rows[0])
    cells = [
        [
            point_text(row["start"]),
            row["outcome"],
            row["boundary"] or "",
            point_text(row["limit"]),
            number(row.get("objective_error", row["gap"]), 3),
            number(row[length]),
        ]
        for row in rows[:_MOST_PRINTED]
    ]
    outcomes = Counter(row["outcome"] for row in rows)
    reasons = Counter(row["reason"] for row in rows if row["reason"])
    notes = [", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items()) + "."]
    notes += [f"{count:,} ×: {reason}." for reason, count in reasons.most_common(_MOST_REASONS)]
    notes.append(conditions(settings))
    if len(rows) > _MOST_PRINTED:
        notes.append(f"Only the first {_MOST_PRINTED} rows are shown; use --json or -o for all.")
    return Table(["start", "outcome", "boundary", "limit", measure(settings), length], cells, notes)


def _save_ends(rows: list[Record], settings: Record, path: str) -> None:
    if check_output(path, _TABLES) == ".json":
        write_json(path, "ends", {"settings": settings, "rows": rows})
        return
    keys = ["direction", "outcome", "boundary", "reason", "gap", "objective", _length(rows[0])]
    keys += [key for key in ("objective_error", "rule") if key in rows[0]]
    cells = ([*row["start"], *(row[key] for key in keys), *row["limit"]] for row in rows)
    write_csv(path, ["x", "y", "u", *keys, "limit_x", "limit_y", "limit_u"], cells)


def _flow_options(sub: Parser) -> None:
    sub.add_argument("direction", help=DIRECTION)
    sub.shared(*STARTS, "--starts", "--centering", "--gap-tol")
    sub.value("--backend", "NAME", "scipy (default) or diffrax")
    sub.value(
        "--solver",
        "NAME",
        "DOP853, LSODA, Radau, BDF; Dopri8, Tsit5, Kvaerno5 (default: by stiffness)",
    )
    sub.value(
        "--rtol", "TOL", "relative error of a step (default 1e-11; with --problem 1e-9)", float
    )
    sub.value("--clock", "NAME", "t (default), or the rescaled tau")
    sub.shared("--t-end")
    sub.value("--boundary-tol", "TOL", "count a slack this small as contact (default 0)", float)
    sub.count("--max-steps", "default 10000")
    sub.value("--max-step", "T", "the longest step in t", float)
    sub.shared("--json")
    sub.writes("the trajectory, or with --starts the ends, as .csv or .json")


def _steps_options(sub: Parser) -> None:
    sub.shared("--rule")
    sub.add_argument("direction", help=DIRECTION)
    sub.value("--step-fraction", "L", OPTIONS["--step-fraction"]["help"], float)
    sub.shared(*STARTS, "--starts", "--centering", *OF_MAPS, "--json")
    sub.writes("the iterates, or with --starts the ends, as .csv or .json")


FLOW = Command(
    flow,
    _flow_options,
    "follow a direction's continuous trajectory",
    [
        "aho --start 0.25,4.04,-0.5",
        "nt --starts starts.csv --json",
        "hkm --problem truss1.dat-s -o run.csv",
    ],
)
STEPS = Command(
    steps,
    _steps_options,
    "run a direction's map, by default with the paper's long step",
    [
        "nt --start 0.25,4.04,-0.5 --step-fraction 0.99",
        "hkm --start 2,3,0 --centering 0.1",
        "nt --problem nt-jam --rule mine.py:mehrotra",
        "hkm --problem truss1.dat-s --rule csdp --digits 60",
    ],
)
