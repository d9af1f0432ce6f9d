"""`compare`, and the files that a comparison is saved as."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from analysis._comparison.compare import KEYS, PAPER_DIRECTIONS, Compared, compared
from analysis._plots.comparison import plot_comparison, small_figures
from analysis._plots.saving import Printing, compact
from analysis._reports.pages import COMPARISON_CAPTION, panels_html, write_page
from flows import Point, Problem, nt
from flows._core.checks import also_accepts, check_range
from flows._core.records import Progress
from flows._core.storage import PathLike, check_output, replacing, write_csv, write_json
from flows._directions.direction import DirectionLike
from flows._problems.kind import StartLike
from flows._problems.method import Method, fractions_for, listed
from flows._rules.choice import RuleLike

EXPORTS = (".csv", ".json", ".tex", ".html", ".png", ".svg", ".pdf")


class Comparison(Compared):
    """`rows` has a dictionary for each run asked for, and `runs` those that did not fail."""

    def save(
        self,
        path: PathLike,
        *,
        width: float | None = None,
        dpi: float | None = None,
        title: str | None = None,
    ) -> None:
        """Write the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html).

        `width`, in inches, and `dpi` are for the figure, and `title` also for the page.
        """
        suffix = check_output(path, EXPORTS)
        printing = Printing.checked(width, dpi, title).check_for(suffix)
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
            write_comparison(self, path, title or self.title)
        else:
            printing.save(printing.flowed(functools.partial(plot_comparison, self)), path)


@also_accepts(step_fraction="step_fractions", like="rule")
def compare(
    directions: DirectionLike | Sequence[DirectionLike] = PAPER_DIRECTIONS,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fractions: float | Sequence[float] | None = None,
    rule: RuleLike | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    digits: int | None = None,
    optimum: Point | None = None,
    t_end: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run each direction's flow, and its map for each λ, from one start.

    The start is by default (0.25, 4.04, −0.5) on the example, and a problem's central start. λ is
    by default 0.9, or that of the `rule`.

    A run that raises becomes an `undecided` row with the error as its reason. On a general problem
    distances are measured from `optimum`, or else from one computed to a far smaller gap. Flows
    stop at `t_end`. The other arguments are those of `flows.iterate`.

    Returns:
        A `Comparison`, which prints as a table and has a dictionary in `rows` for each run.

    Examples:
        >>> import analysis
        >>> [row["outcome"] for row in analysis.compare(["hkm", "nt"]).rows]
        ['optimal', 'jammed', 'optimal', 'optimal']
    """
    chosen = listed(directions, problem)
    fractions = fractions_for(rule, step_fractions, usual=[0.9])
    # A bad rule is no one run's failure, so it is tried here, with a direction that takes any rule.
    method = Method(nt, rule, None, centering, separate_steps, gap_tol, digits=digits)
    t_end = None if t_end is None else check_range("t_end", t_end, 0)
    found = compared(method, chosen, fractions, problem, start, t_end, optimum, progress)
    return Comparison(found.rows, found.runs, found.settings)


def comparison_html(comparison: Compared) -> str:
    pictures = ((what, compact(figure, 200)) for what, figure in small_figures(comparison))
    return panels_html(pictures, COMPARISON_CAPTION)


def write_comparison(comparison: Comparison, path: PathLike, title: str) -> None:
    content = comparison.table().html()
    if comparison.runs:
        content += comparison_html(comparison)
    lead = (
        "Each direction is run from one start as a continuous flow, and as a map, whose long step "
        "goes the fraction λ of the way to the boundary. A run is optimal if its gap reaches the "
        "tolerance, and jammed if it ends on the boundary with a larger gap."
    )
    write_page(path, title, lead, [("Comparison", content)], comparison.settings)
