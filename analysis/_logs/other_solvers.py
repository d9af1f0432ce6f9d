"""Recognising the logs of other solvers, so that they can be refused by name."""

import re

_MARKS = {
    "CSDP": r"\bCSDP \d|^Iter:\s*\d+ Ap:",
    "SDPA": r"\bSDPA(-\w+)? start|\bthetaP\s+thetaD\b|^phase\.value",
    "MOSEK": r"\bMOSEK\b|\bITE\s+PFEAS\s+DFEAS\b",
    "SCS": r"\bSCS v\d|Splitting Conic Solver|\bpri res\s*\|\s*dua res\b",
    "Clarabel": r"\bClarabel\b|\biter\s+pcost\s+dcost\s+gap\s+pres\s+dres\s+k/t\s+μ",
    "ECOS": r"\bECOS \d",
    "SeDuMi": r"\bSeDuMi\b",
    "SDPT3": r"\bSDPT3\b|\bit\s+pstep\s+dstep\s+pinfeas\b",
    "DSDP": r"\bDSDP\b|\bPP Objective\s+DD Objective\b",
    "COSMO": r"\bCOSMO v\d",
    "Hypatia": r"\bHypatia\b|\biter\s+p_obj\s+d_obj\s+\|",
    "CVXOPT": r"\bpcost\s+dcost\s+gap\s+pres\s+dres\b",
}
"""A banner or the head of a table. CVXOPT comes last, since others have copied its columns."""


def solver_of(text: str) -> str | None:
    """Name the solver that wrote a log, if it is one of the usual ones."""
    return next((name for name, mark in _MARKS.items() if re.search(mark, text, re.M)), None)
