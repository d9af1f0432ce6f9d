"""Several directions from one start, as flows and as maps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import flows
from analysis._table import Table, number, point_text
from flows import FlowRun, InputError, MapRun, Point, Problem
from flows._internal import (
    Array,
    DirectionLike,
    PathLike,
    Progress,
    StartLike,
    check_digits,
    check_output,
    listed,
    listed_fractions,
    pose,
    replacing,
    write_csv,
    write_json,
)

PAPER_DIRECTIONS = ("hkm", "mt", "aho", "nt")
EXPORTS = (".csv", ".json", ".tex", ".html", ".png", ".svg", ".pdf")
_KEYS = (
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
)


@dataclass(frozen=True, repr=False)
class Comparison:
    """`rows` has a dictionary for each run asked for, and `runs` those that did not fail."""

    rows: list[dict[str, Any]]
    runs: list[FlowRun | MapRun]
    settings: dict[str, Any]

    @property
    def title(self) -> str:
        if "problem" in self.settings:
            return f"Directions on {self.settings['problem']}"
        return f"Directions from (x, y, u) = {point_text(self.settings['start'])}".replace("-", "−")

    def _table(self) -> Table:
        general = "problem" in self.settings
        header = [
            "direction",
            "run",
            "outcome",
            "boundary",
            "objective" if general else "limit",
            "gap",
            "distance",
            "length",
        ]
        cells, notes = [], []
        for row in self.rows:
            run = "flow" if row["kind"] == "flow" else f"λ = {row['step_fraction']:g}"
            limit = (
                number(row["objective"], 9)
                if general
                else point_text(row["limit"], 5)
                if row["limit"]
                else ""
            )
            length = (
                f"t = {row['time']:.4g}"
                if row["time"] is not None
                else ""
                if row["iterations"] is None
                else f"{row['iterations']:,} steps"
            )
            cells.append(
                [
                    row["direction"],
                    run,
                    row["outcome"],
                    row["boundary"] or "",
                    limit,
                    number(row["gap"], 3),
                    number(row["distance"], 3),
                    length,
                ]
            )
            notes += [f"{row['direction']}, {run}: {row['reason']}"] * bool(row["reason"])
        return Table(header, cells, [*notes, f"Distance is {self.settings['distance']}."])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_latex(self) -> str:
        return self._table().latex()

    def save(self, path: PathLike) -> None:
        """Write the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html)."""
        suffix = check_output(path, EXPORTS)
        if suffix == ".json":
            write_json(path, "comparison", {"settings": self.settings, "rows": self.rows})
        elif suffix == ".csv":
            limit = [] if "problem" in self.settings else ["limit_x", "limit_y", "limit_u"]
            rows = (
                [*(row[key] for key in _KEYS), *(row["limit"] or [None] * len(limit))]
                for row in self.rows
            )
            write_csv(path, [*_KEYS, *limit], rows)
        elif suffix == ".tex":
            with replacing(path) as file:
                file.write(self.to_latex())
        elif suffix == ".html":
            from analysis._reports.pages import write_comparison

            write_comparison(self, path)
        else:
            from analysis._plots.histories import plot_comparison
            from analysis._plots.style import save_figure

            save_figure(plot_comparison(self), path)


def compare(
    directions: DirectionLike | Sequence[DirectionLike] = PAPER_DIRECTIONS,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fractions: float | Sequence[float] = (0.9,),
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    digits: int | None = None,
    optimum: Point | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run each direction's flow, and its map for each λ, from one start.

    A run that raises becomes an `undecided` row with the error as its reason. On a general problem
    distances are measured from `optimum`, or else from the end of the NT flow. The other
    arguments are those of `flows.iterate`.
    """
    chosen, fractions = (
        listed(directions, problem),
        listed_fractions(step_fractions),
    )
    posed = pose(problem)
    setup = posed.setup("nt", start, centering, gap_tol)  # a bad start is no one run's failure
    shared: dict[str, Any] = {"problem": problem, "centering": centering, "gap_tol": gap_tol}
    steps: Callable[..., MapRun] = functools.partial(
        flows.iterate, separate_steps=separate_steps, digits=check_digits(digits), **shared
    )
    target, meaning = _target(problem, optimum)
    plan = [(direction, fraction) for direction in chosen for fraction in (None, *fractions)]
    rows, runs = [], []
    for done, (direction, fraction) in enumerate(plan):
        row = dict.fromkeys((*_KEYS, "limit")) | {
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
            rows.append(
                row
                | {
                    "outcome": "undecided",
                    "reason": f"the run failed with {type(error).__name__}: {error}",
                }
            )
            continue
        runs.append(run)
        distance = (
            None
            if target is None
            else float(np.linalg.norm(posed.form.coordinates(run.limit) - target))
        )
        rows.append(row | run.summary() | {"distance": distance})
    settings = {
        "step_fractions": fractions,
        "separate_steps": separate_steps,
        "digits": digits,
        "distance": meaning,
    }
    return Comparison(rows, runs, setup.settings() | settings)


def _part_of(progress: Progress, done: int, total: int, fraction: float) -> None:
    progress((done + fraction) / total)


def _target(problem: Problem | None, optimum: Point | None) -> tuple[Array | None, str]:
    if problem is None:
        return np.ones(3), "Euclidean, from the optimum (1, 1, 1)"
    coordinates = pose(problem).form.coordinates
    if optimum is not None:
        return coordinates(optimum), "Euclidean in (X, u), from the given optimum"
    try:
        run = flows.integrate("nt", problem=problem)
    except InputError:
        run = None
    if run is None or run.outcome != "optimal":
        return None, "not shown, since no optimum could be computed"
    return coordinates(
        run.limit
    ), "Euclidean in (X, u), from the end of the central path; other optima may exist"
