"""What the end of a reversed flow says about the flow itself.

A run backward in time asks where its start came from. It is neither optimal nor jammed, which are
verdicts on where a start goes.
"""

from flows._core.endings import Ending, Outcome, Verdict

_EITHER_WAY = (Ending.EVENT, Ending.MAX_STEPS, Ending.SOLVER_FAILED)
"""Their messages hold whichever way the time runs."""


def tell_backward(verdict: Verdict, time: float) -> Verdict:
    """Reword the verdict of a reversed flow. `time` is that of its end, and is negative."""
    ending, details = verdict.ending, dict(verdict.details)
    for name in {"time", "t_end"} & details.keys():
        details[name] = -details[name]

    if ending is Ending.END_TIME:
        return Ending.TRACED_BACK.verdict(**details)
    if ending is Ending.END_TIME_INSIDE:
        details["cause"] = Ending.REVERSED.verdict(cause=details["cause"]).reason
        return ending.verdict(**details)
    if verdict.outcome is Outcome.JAMMED:
        place = verdict.reason or f"on the boundary ({details['faces']})"
        return Ending.CAME_IN.verdict(place=place, time=time)
    if verdict.outcome is Outcome.OPTIMAL:
        return Ending.CAME_IN.verdict(place="within gap_tol of the optimum", time=time)
    if ending in _EITHER_WAY or ending.winds or ending.runs_off:
        return ending.verdict(**details)
    return Ending.REVERSED.verdict(cause=ending.verdict(**details).cause)
