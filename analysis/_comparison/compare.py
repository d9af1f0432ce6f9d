"""Several directions from one start, as flows and as maps."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

import flows
from analysis._comparison.optimum import reference_optimum
from analysis._table import Table, number, point_text
from analysis._words import conditions, own_names, shown_name, variations
from flows import Direction, FlowRun, MapRun, Point
from flows._internal import (
    AnyRun,
    Array,
    Progress,
    Record,
    StartLike,
    check_progress,
    check_type,
    is_our_fault,
    problem_kind,
)

PAPER_DIRECTIONS = ("hkm", "mt", "aho", "nt")
KEYS = ["direction", "kind", "step_fraction", "outcome", "boundary", "reason", "gap", "objective"]
KEYS += ["distance", "time", "iterations"]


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
        return ", ".join([f"Directions {where}", *variations(self.settings)])

    def table(self) -> Table:
        header = [
            "direction",
            "run",
            "outcome",
            "boundary",
            "objective" if self.general else "limit",
        ]
        header += ["gap", "distance", "length"]
        cells, notes = [], []
        for row in self.rows:
            run = "flow" if row["kind"] == "flow" else f"λ = {row['step_fraction']:g}"
            limit = point_text(row["limit"], 5) if row["limit"] else number(row["objective"], 9)
            length = "" if row["iterations"] is None else f"{row['iterations']:,} steps"
            length = length if row["time"] is None else f"t = {row['time']:.4g}"
            ending = [row["direction"], run, row["outcome"], row["boundary"] or "", limit]
            cells.append([*ending, number(row["gap"], 3), number(row["distance"], 3), length])
            notes += [f"{row['direction']}, {run}: {row['reason']}"] * bool(row["reason"])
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
        return self.table().latex()


def compared(
    chosen: list[Direction],
    start: StartLike | None,
    fractions: list[float],
    shared: Record,
    of_maps: Record,
    optimum: Point | None,
    progress: Progress | None,
) -> Compared:
    """`shared` holds the keywords of every run, and `of_maps` those of the maps alone."""
    problem, centering, gap_tol = shared["problem"], shared["centering"], shared["gap_tol"]
    domain = problem_kind(problem)
    setup = domain.setup("nt", start, centering, gap_tol)  # a bad start is no one run's failure
    start = setup.start  # found, and warned of, only once
    steps: Callable[..., MapRun] = functools.partial(flows.iterate, **of_maps, **shared)
    if optimum is not None:
        check_type(optimum, Point, "the optimum as a Point of the problem")
    check_progress(progress)
    plan = [(direction, fraction) for direction in chosen for fraction in (None, *fractions)]
    rows, runs, ended = [], [], dict[int, AnyRun]()
    for done, (direction, fraction) in enumerate(plan):
        row = dict.fromkeys((*KEYS, "limit")) | {
            "direction": direction.name,
            "kind": "map" if fraction else "flow",
            "step_fraction": fraction,
        }
        report = progress and functools.partial(_part_of, progress, done, len(plan))
        try:
            run: FlowRun | MapRun
            if fraction is None:
                run = flows.integrate(direction, start, progress=report, **shared)
            else:
                run = steps(direction, start, step_fraction=fraction, progress=report)
        except Exception as error:  # a user's direction may raise anything
            if is_our_fault(error):
                raise
            reason = f"the run failed with {type(error).__name__}: {error}"
            rows.append(row | {"outcome": "undecided", "reason": reason})
            continue
        runs.append(run)
        rows.append(row | run.summary())
        ended[len(rows) - 1] = run
    target, meaning = reference_optimum(problem, optimum, runs)
    for index, run in ended.items() if target is not None else ():
        rows[index]["distance"] = float(
            np.linalg.norm(domain.form.coordinates(run.limit) - cast(Array, target))
        )
    settings = {"step_fractions": fractions} | of_maps | {"distance": meaning} | own_names(chosen)
    return Compared(rows, runs, setup.settings() | settings)


def _part_of(progress: Progress, done: int, total: int, fraction: float) -> None:
    progress((done + fraction) / total)
