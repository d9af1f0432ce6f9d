"""An assertion about how a run ends, for your own test suite."""

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, check_choice
from flows._core.results import Boundary, FlowRun, MapRun, Outcome, Run, form_of
from flows._example.site import FACES

__all__ = ["assert_ends"]


def assert_ends(
    run: FlowRun | MapRun,
    *,
    outcome: str | None = None,
    boundary: str | None = None,
    time: float | None = None,
    iterations: int | None = None,
    limit: ArrayLike | None = None,
    tol: float = 1e-7,
) -> None:
    """Raise an `AssertionError` that shows the run, unless it ends as described.

    Args:
        outcome: "optimal", "jammed" or "undecided".
        boundary: "primal", "dual" or "both"; or one face, "xy = 1", "u = +1" or "u = -1".
        time: the length of a flow.
        iterations: the length of a map.
        limit: (x, y, u) on the example, otherwise the matrix X.
        tol: for `time` and `limit`: absolute up to 1, and relative above.
    """
    __tracebackhide__ = True
    if all(each is None for each in (outcome, boundary, time, iterations, limit)):
        raise InputError("say how the run should end: outcome, boundary, time, iterations or limit")
    faults = []
    if outcome is not None and run.outcome != check_choice("outcome", outcome, list(Outcome)):
        faults.append(f"outcome: expected {outcome}, got {run.outcome}")
    if boundary is not None:
        spellings = {name.replace(" ", ""): name for name in (*Boundary, *FACES)} | {
            "u=1": FACES[1]
        }
        wanted = spellings[
            check_choice("boundary", boundary.replace(" ", "").replace("−", "-"), spellings)
        ]
        if wanted not in (run.boundary, *run.faces):
            got = f"{run.boundary} ({', '.join(run.faces)})" if run.boundary else "none"
            faults.append(f"boundary: expected {wanted}, got {got}")
    summary = run.summary() | {"limit": form_of(run).primal(run.limit)}
    for name, expected, allowed in (
        ("time", time, tol),
        ("iterations", iterations, 0),
        ("limit", limit, tol),
    ):
        if expected is None:
            continue
        if name not in summary or np.shape(expected) != np.shape(summary[name]):
            raise InputError(f"a {type(run).__name__} has no {name} like {expected!r}")
        error = np.max(abs(np.subtract(summary[name], expected)) / np.maximum(1, np.abs(expected)))
        if not error <= allowed:
            got = np.asarray(summary[name]).tolist()
            faults.append(
                f"{name}: expected {expected}, got {got} (off by {error:.2g}, allowed {allowed:g})"
            )
    if faults:
        raise AssertionError("\n".join([*faults, "", repr(run), *_outline(run)]))


def _outline(run: Run) -> list[str]:
    """A few rows of the history, ending with the last."""
    shown = form_of(run).outline
    rows = np.unique(np.linspace(0, len(run.gap) - 1, 8).astype(int))
    lines = ["".join(f"{name:>18}" for name in shown)]
    return lines + ["".join(f"{run.history[name][row]:18.10g}" for name in shown) for row in rows]
