"""Several directions from one start, as flows and as maps."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import flows
from analysis._table import Table, number, point_text
from analysis._words import (
    conditions,
    fraction_text,
    measure_of,
    of_directions,
    shown_name,
    variations,
)
from flows import Direction, FlowRun, InputError, MapRun, Point, Problem
from flows._core.checks import check_progress, check_type
from flows._core.errors import is_our_fault
from flows._core.records import Progress, Record
from flows._core.results import AnyRun, to_go_of
from flows._map.iterate import map_run
from flows._numbers.arrays import Array
from flows._problems.kind import StartLike
from flows._problems.method import Method, problem_kind
from flows._rules.choice import is_long_step, label_of

_SHARPER = 1e-6
"""The reference is sought at this share of the runs' least gap. Distances go with the gap or its
root, so it then leaves them three digits or more."""
_SHARP_ENOUGH = 1e-4
"""A reference that stops short is still used at this share, which leaves two digits."""
_USUAL_GAP, _LEAST_GAP = 1e-7, 1e-100
_CENTERING = 0.25
"""With this σ the map takes full steps, and stays on the central path."""


def reference_optimum(
    problem: Problem | None, given: Point | None, runs: Sequence[AnyRun]
) -> tuple[Array | None, str]:
    """Return the optimum's coordinates, and words that complete "Distance is ..."."""
    if problem is None:
        if given is not None:
            raise InputError("optimum belongs with problem; that of the example is (1, 1, 1)")
        return np.ones(3), "Euclidean, from the optimum (1, 1, 1)"
    coordinates = problem_kind(problem).form.coordinates
    if given is not None:
        return coordinates(given), "Euclidean in (X, u), from the given optimum"
    try:
        start = flows.central_start(problem)
    except InputError:
        return None, "not shown, since there is no central path to follow to an optimum"
    least = min([_relative_gap(run) for run in runs], default=_USUAL_GAP)
    gap_tol = max(_SHARPER * least, _LEAST_GAP)
    run = flows.iterate("hkm", start, problem=problem, centering=_CENTERING, gap_tol=gap_tol)
    if _relative_gap(run) > _SHARP_ENOUGH * least:
        return None, "not shown, since no optimum could be computed more accurately than the runs"
    return coordinates(run.limit), (
        f"Euclidean in (X, u), from the end of the central path, followed to the gap "
        f"{run.gap[-1]:.0e}; other optima may exist"
    )


def _relative_gap(run: AnyRun) -> float:
    return float(to_go_of(run)[-1] / (1 + abs(run.objective)))


PAPER_DIRECTIONS = ("hkm", "mt", "aho", "nt")
USUAL_START = (0.25, 4.04, -0.5)
"""From this start on the example, the maps of HKM, MT and AHO jam and NT's does not."""
KEYS = [
    "direction",
    "kind",
    "step_fraction",
    "outcome",
    "boundary",
    "reason",
    "gap",
    "objective",
    "distance",
    "time",
    "iterations",
]


@dataclass(frozen=True, repr=False)
class Compared:
    """`rows` has a dictionary for each run asked for, and `runs` those that did not fail."""

    rows: list[Record]
    runs: list[FlowRun | MapRun]
    settings: Record

    @property
    def general(self) -> bool:
        return "problem" in self.settings

    @property
    def title(self) -> str:
        if self.general:
            where = f"on {self.settings['problem']}"
        else:
            where = f"from (x, y, u) = {point_text(self.settings['start'])}".replace("-", "−")
        rule = [] if is_long_step(self.settings) else [f"step rule {label_of(self.settings)}"]
        return ", ".join([f"Directions {where}", *rule, *variations(self.settings)])

    def table(self) -> Table:
        """Return the table that printing the comparison shows."""
        limit = "objective" if self.general else "limit"
        shown = measure_of(self.runs)
        header = ["direction", "run", "outcome", "boundary", limit, shown, "distance", "length"]
        cells = [_cells(row) for row in self.rows]
        notes = [
            f"{row['direction']}, {_way(row)}: {row['reason']}"
            for row in self.rows
            if row["reason"]
        ]
        names = {shown_name(row["direction"], self.settings) for row in self.rows}
        if not self.general and {"hkm", "mt"} <= names:
            notes.append(
                "HKM and MT agree because on this example they are one direction (the "
                "paper's Lemma 6)."
            )
        jammed = [k for k, row in enumerate(self.rows) if row["outcome"] == "jammed"]
        notes += [conditions(self.settings), f"Distance is {self.settings['distance']}."]
        return Table(header, cells, notes, jammed)

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()

    def to_latex(self) -> str:
        """Return the table as LaTeX."""
        return self.table().latex()


class _Way(NamedTuple):
    kind: str
    step_fraction: float | None


def _way(row: Record) -> str:
    return "flow" if row["kind"] == "flow" else fraction_text(row["step_fraction"])


def _cells(row: Record) -> list[str]:
    if row["time"] is not None:
        length = f"t = {row['time']:.4g}"
    elif row["iterations"] is not None:
        length = f"{row['iterations']:,} steps"
    else:
        length = ""  # the run failed
    return [
        row["direction"],
        _way(row),
        row["outcome"],
        row["boundary"] or "",
        point_text(row["limit"], 5) if row["limit"] else number(row["objective"], 9),
        number(row.get("objective_error", row["gap"]), 3),
        number(row["distance"], 3),
        length,
    ]


def compared(
    method: Method,
    chosen: list[Direction],
    fractions: list[float | None],
    problem: Problem | None,
    start: StartLike | None,
    t_end: float | None,
    optimum: Point | None,
    progress: Progress | None,
) -> Compared:
    """Run a method's flow, and its map at each step fraction, with each direction put into it."""
    domain = problem_kind(problem)
    if start is None and problem is None:
        start = USUAL_START
    # The start is found and checked once, here: a bad start is no one run's failure.
    setup = domain.setup(method.direction, start, method.centering, method.gap_tol)
    if optimum is not None:
        check_type(optimum, Point, "the optimum as a Point of the problem")
    check_progress(progress)

    def run_of(direction: Direction, way: _Way, report: Progress | None) -> AnyRun:
        if way.kind == "map":
            varied = replace(method, direction=direction, step_fraction=way.step_fraction)
            return map_run(varied, problem, setup.start, progress=report)
        return flows.integrate(
            direction,
            setup.start,
            problem=problem,
            centering=method.centering,
            gap_tol=method.gap_tol,
            t_end=t_end,
            progress=report,
        )

    ways = [_Way("flow", None), *(_Way("map", fraction) for fraction in fractions)]
    asked = list(itertools.product(chosen, ways))
    rows = [_blank_row(direction, way) for direction, way in asked]
    finished: dict[int, AnyRun] = {}
    for k, (direction, way) in enumerate(asked):
        report = progress and functools.partial(_part_of, progress, k, len(asked))
        try:
            finished[k] = run_of(direction, way, report)
        except Exception as error:  # a user's direction may raise anything
            if is_our_fault(error):
                raise
            reason = f"the run failed with {type(error).__name__}: {error}"
            rows[k] |= {"outcome": "undecided", "reason": reason}
        else:
            rows[k] |= finished[k].summary()

    runs = list(finished.values())
    reference, meaning = reference_optimum(problem, optimum, runs)
    if reference is not None:
        for k, run in finished.items():
            offset = domain.form.coordinates(run.limit) - reference
            rows[k]["distance"] = float(np.linalg.norm(offset))
    settings: Record = {"step_fractions": fractions} | ({} if t_end is None else {"t_end": t_end})
    settings |= {"separate_steps": method.separate_steps, "digits": method.digits}
    if method.rule is not None:
        settings |= method.rule_settings(swept=["step_fraction"])
    if method.solver and method.gap_tol is None:
        settings["gap_tol_of_maps"] = method.gap_tol_on(domain)
    settings |= {"distance": meaning} | of_directions(chosen)
    if "one_sided" in settings:
        settings["directions"] = [each.name for each in chosen]
    return Compared(rows, runs, setup.settings() | settings)


def _blank_row(direction: Direction, way: _Way) -> Record:
    return dict.fromkeys([*KEYS, "limit"]) | {"direction": direction.name} | way._asdict()


def _part_of(progress: Progress, done: int, total: int, fraction: float) -> None:
    progress((done + fraction) / total)
