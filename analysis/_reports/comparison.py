"""`compare`, and the files that a comparison is saved as."""

from __future__ import annotations

from collections.abc import Sequence

from analysis._comparison.compare import KEYS, PAPER_DIRECTIONS, Compared, compared
from analysis._plots.comparison import plot_comparison, small_figures
from analysis._plots.saving import compact, save_figure
from analysis._reports.pages import COMPARISON_CAPTION, panels_html, write_page
from flows import Point, Problem
from flows._internal import DirectionLike, StartLike, check_digits, listed, listed_fractions
from flows._support import (
    PathLike,
    Progress,
    also_accepts,
    check_output,
    replacing,
    write_csv,
    write_json,
)

EXPORTS = (".csv", ".json", ".tex", ".html", ".png", ".svg", ".pdf")


class Comparison(Compared):
    """`rows` has a dictionary for each run asked for, and `runs` those that did not fail."""

    def save(self, path: PathLike) -> None:
        """Write the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html)."""
        suffix = check_output(path, EXPORTS)
        if suffix == ".json":
            write_json(path, "comparison", {"settings": self.settings, "rows": self.rows})
        elif suffix == ".csv":
            limit = [] if self.general else ["limit_x", "limit_y", "limit_u"]
            rows = (
                [*(row[key] for key in KEYS), *(row["limit"] or [None] * len(limit))]
                for row in self.rows
            )
            write_csv(path, [*KEYS, *limit], rows)
        elif suffix == ".tex":
            with replacing(path) as file:
                file.write(self.to_latex())
        elif suffix == ".html":
            write_comparison(self, path)
        else:
            save_figure(plot_comparison(self), path)


@also_accepts(step_fraction="step_fractions")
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

    The start is by default (0.25, 4.04, −0.5) on the example, and a problem's central start.

    A run that raises becomes an `undecided` row with the error as its reason. On a general problem
    distances are measured from `optimum`, or else from one computed to a far smaller gap. The other
    arguments are those of `flows.iterate`.
    """
    chosen = listed(directions, problem)
    fractions = listed_fractions(step_fractions)
    shared = {"problem": problem, "centering": centering, "gap_tol": gap_tol}
    of_maps = {"separate_steps": separate_steps, "digits": check_digits(digits)}
    found = compared(chosen, start, fractions, shared, of_maps, optimum, progress)
    return Comparison(found.rows, found.runs, found.settings)


def comparison_html(comparison: Compared) -> str:
    pictures = ((what, compact(figure, 200)) for what, figure in small_figures(comparison))
    return panels_html(pictures, COMPARISON_CAPTION)


def write_comparison(comparison: Comparison, path: PathLike) -> None:
    content = comparison.table().html()
    if comparison.runs:
        content += comparison_html(comparison)
    lead = (
        "Each direction is run from one start as a continuous flow, and as a long-step map that "
        "goes the fraction λ of the way to the boundary. A run is optimal if its gap reaches the "
        "tolerance, and jammed if it ends on the boundary with a larger gap."
    )
    write_page(path, comparison.title, lead, [("Comparison", content)], comparison.settings)
