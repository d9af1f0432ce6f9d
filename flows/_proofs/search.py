"""`prove`: guessing a certificate from an ordinary run, until the checker accepts one."""

from __future__ import annotations

import contextlib
import json
import math
import numbers
import re
import time
from collections.abc import Iterable, Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import cast

import numpy as np

from flows._core.checks import check_range
from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.results import MapRun
from flows._directions.direction import BUILT_IN, DirectionLike
from flows._example.sets import by_name
from flows._map.iterate import MapPlan, plan_map
from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import flint
from flows._problems.kind import StartLike
from flows._problems.method import Method, problem_kind
from flows._proofs.proof import Proof, Status, proof_of, run_checker
from flows._sdp.data import Data
from flows._sdp.layout import Layout
from flows._sdp.points import Point, Triple, as_written, triple
from flows._sdp.problem import Problem, data_of
from flows._sdp.runs.record import optimality
from flows._sdp.starting.interior import centre_of
from flows._sdp.starting.starts import FEASIBLE

_SHORT = 24
"""A decimal that is no binary fraction has far more bits, barring a chance in a billion."""


def as_rational(value: object) -> Fraction:
    """Return the number that was typed: 0.9 is 9/10, and a short binary one like 2⁻⁴⁰ is itself."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating):
        exact = Fraction(float(value))
        lowest_bit = exact.numerator & -exact.numerator or 1
        significant_bits = (abs(exact.numerator) // lowest_bit).bit_length()
        return exact if significant_bits <= _SHORT else Fraction(repr(float(value)))
    text = str(value).strip().replace("−", "-")
    if len(text) < 1000 and not re.search(r"[eE][+-]?\d{4}", text):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            return Fraction(text)
    raise InputError(f"expected a number such as 0.9 or 9/10, not {value!r:.60}")


def as_text(value: Fraction) -> str:
    """Return a decimal, where that is exact and short."""
    places = next((k for k in range(40) if 10**k % value.denominator == 0), None)
    if not places:
        return str(value)
    digits = str(abs(value.numerator) * 10**places // value.denominator).rjust(places + 1, "0")
    return f"{'-' * (value < 0)}{digits[:-places]}.{digits[-places:]}"


def exact_problem(problem: Data, start: Triple) -> tuple[Record, bool]:
    """Return a certificate's `problem` and `start`, and whether X moved to become feasible."""
    layout = problem.layout
    kept = problem.kept
    places = np.arange(layout.length)

    def entries(matrix: int, positions: Integers, floats: Array) -> list[Fraction]:
        if problem.decimals:
            return list(
                map(Fraction, problem.rationals(np.full(len(floats), matrix), positions, floats))
            )
        return list(map(as_rational, floats))

    C = entries(0, places, problem.C)
    A = [entries(i + 1, places, problem.A[[i]].toarray()[0]) for i in kept.tolist()]
    b = [entries(i + 1, np.array([-1]), problem.b[[i]])[0] for i in kept.tolist()]
    X = list(map(as_rational, start.X[problem.origin]))
    u = start.u
    if len(kept) < problem.m:  # the weights of redundant constraints pass to the others
        u = np.linalg.lstsq(problem.A[kept].toarray().T, problem.A.T @ u.astype(float))[0]
    # The nearest X that meets (3) exactly is X + Aᵀ(AAᵀ)⁻¹(b − AX).
    rows = _rational_matrix(A)
    vector = _rational_matrix([X]).transpose()
    missing = _rational_matrix([b]).transpose() - rows * vector
    moved = any(missing.entries())
    if moved:
        vector += rows.transpose() * (rows * rows.transpose()).solve(missing)
        X = [Fraction(int(each.p), int(each.q)) for each in vector.entries()]

    def blocks(flat: list[Fraction]) -> list[list[list[str]]]:
        return [block.tolist() for block in cones(layout, np.array(list(map(as_text, flat))))]

    data = {
        "blocks": cone_sizes(layout),
        "C": blocks(C),
        "A": list(map(blocks, A)),
        "b": list(map(as_text, b)),
    }
    point = {"X": blocks(X), "u": [as_text(as_rational(each)) for each in u]}
    return {"problem": data, "start": point}, moved


def cone_sizes(layout: Layout) -> list[int]:
    return np.bincount(layout.cone).tolist()


def cones(layout: Layout, flat: Flat) -> list[Array]:
    """Return the blocks in the user's order, with each entry of a diagonal block on its own."""
    return [
        block
        for part in layout.split(flat)
        for block in (part[None] if part.ndim == 2 else part[:, None, None])
    ]


def _rational_matrix(rows: list[list[Fraction]]) -> flint.fmpq_mat:
    return flint.fmpq_mat([[flint.fmpq(*each.as_integer_ratio()) for each in row] for row in rows])


_MOST_BITS = 1 << 17
_LARGEST_BLOCK, _MOST_ROWS = 10, 40
"""The limits of the checker, which nothing may import. The last also holds for the constraints."""
_TIGHT = Fraction(1001, 1000)
"""A proof is kept only if its bounds on the limiting gap have three digits in common."""
_EXAMPLE_RADII = ("1e-9", "1e-4")
"""The box of Lemma 4 gets these radii: first for ten digits of the gap, then for fewer steps."""
_RADIUS_DIGITS = (12, 20, 30, 45, 65)
"""The digits of the radii to try in Lemmas 2 and 5. An ill-conditioned jam needs a smaller box."""


class _NoProof(Exception):
    """There is no proof, for the reason given."""


def prove(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fraction: float | Fraction | str | None = None,
    gap_tol: float | None = None,
    budget: float = 120.0,
) -> Proof:
    """Prove, with exact rationals and ball arithmetic, that a run never reaches the optimum.

    It covers the AHO flow and the HKM and MT maps on the example. On small problems it covers the
    HKM map when one slack of X collapses, and the NT map when slacks of X and Z collapse by turns.
    For anything else `proved` is False, and `reason` says why.

    Args:
        start: as for `iterate`. Numbers are taken as typed, so that 0.9 is 9/10; they may also be
            fractions or text.
        step_fraction: λ; by default 0.9. For AHO, leave it out to mean the flow.
        gap_tol: no proof is sought for a run that reaches this gap, as for `iterate`.
        budget: seconds for the search.

    Returns:
        A `Proof`. If it is `proved`, the limiting gap is between its `gap_low` and `gap_high`.

    Examples:
        >>> import flows
        >>> proof = flows.prove("aho", (0.25, 4.04, -0.5))
        >>> proof.proved, round(proof.gap_low, 3)
        (True, 5.266)
    """
    deadline = time.monotonic() + check_range("the budget", budget, 0)
    chosen = problem_kind(problem).direction(direction)
    fraction = as_rational("0.9" if step_fraction is None else step_fraction)
    is_flow = chosen is BUILT_IN["aho"] and step_fraction is None
    exact = []
    if problem is None:
        given = np.ravel(np.array(by_name(start), object))
        exact = list(map(as_rational, given)) if len(given) == 3 else []
        start = list(map(float, exact)) or start
    plan = plan_map(Method(chosen, step_fraction=float(fraction), gap_tol=gap_tol), problem, start)
    covered = ["hkm", "nt"]
    if problem is None:
        covered += ["mt", "aho"] if is_flow else ["mt"]
    claim: Record = {
        "format": "sdpflows-certificate",
        "format_version": 1,
        "direction": chosen.name,
    }
    try:
        if not any(chosen is BUILT_IN[name] for name in covered):
            raise _NoProof(
                f"there is no lemma for this run of {chosen.name}: only for the HKM and NT maps, "
                "and on the example for the MT map and the AHO flow"
            )
        if is_flow:
            return _accepted([claim | {"start": list(map(as_text, exact)), "bits": 256}], deadline)
        claim["step_fraction"] = as_text(fraction)
        if problem:
            return _on_a_problem(claim, data_of(problem), plan, deadline)
        claim["start"] = list(map(as_text, exact))
        return _accepted(_for_the_example(claim, _jam(plan, deadline)), deadline)
    except _NoProof as obstacle:
        return Proof(False, str(obstacle))


def _jam(plan: MapPlan, deadline: float) -> MapRun:
    def in_time(_: float) -> None:
        if time.monotonic() > deadline:
            raise _NoProof("the budget ran out before the run had a verdict; raise it")

    run = plan.run(None, in_time, escalates=True)
    if run.outcome == "optimal":
        raise _NoProof(
            f"the run passes below gap_tol = {plan.setup.gap_tol:g}, where the search stops; it "
            "may still jam at a smaller gap, so lower gap_tol (--gap-tol) to look further"
        )
    if run.outcome == "undecided":
        raise _NoProof(f"no jam was found: {run.reason}")
    return run


def _steps_until(run: MapRun, length: float) -> int:
    """Count the steps after which all are shorter than `length`. They shrink by 1 − λ² in two."""
    lengths = run.history["primal_step"][:-1]
    fraction = run.settings["step_fraction"]
    within_the_run = int(np.flatnonzero(lengths > length).max(initial=-1)) + 1
    beyond_it = 2 * math.log(length / lengths[-2:].max()) / math.log1p(-(fraction**2))
    return within_the_run + max(math.ceil(beyond_it), 0)


def _for_the_example(claim: Record, run: MapRun) -> Iterator[Record]:
    fraction = run.settings["step_fraction"]
    # Lemma 4's steps are those of the run over x + y + 2u.
    scale = (run.gap[-1] + 4 * run.limit[2]) / (run.objective + 2)
    for radius in _EXAMPLE_RADII:
        steps = _steps_until(run, float(radius) * fraction**2 * max(scale, 1e-12) / 8)
        bits = 128 + math.ceil(4 * fraction * steps)  # a guess: balls widen by a few bits a step
        yield claim | {"steps": steps, "radius": radius, "bits": bits}


def _on_a_problem(claim: Record, given: Data, plan: MapPlan, deadline: float) -> Proof:
    start = cast(Point, plan.setup.start)
    point = triple(start)
    problem = given.refined(point.X, point.Z)
    now = optimality(given, point, given.constraints)
    if max(now.primal_residual, now.dual_residual) > FEASIBLE:
        raise _NoProof("the start is not feasible, and the lemmas are about feasible runs")
    sizes = cone_sizes(problem.layout)
    if max(sizes) > _LARGEST_BLOCK or max(problem.n, problem.m) > _MOST_ROWS:
        raise _NoProof(
            "a proof is limited to blocks of 10 rows, 40 rows in all, and 40 constraints; on a "
            "larger problem, `steps --digits` gives evidence of a jam"
        )
    run = _jam(plan, deadline)
    if run.boundary != {"hkm": "primal", "nt": "both"}[run.direction]:
        raise _NoProof(f"the run jams, but in a way that has no lemma (boundary: {run.boundary})")
    stated, moved = exact_problem(problem, as_written(start) or point)
    remark = "; X was moved by its rounding error, to make the start exactly feasible"
    claim |= stated
    return _accepted(_for_a_problem(claim, problem, run), deadline, remark if moved else "")


def _collapsing_block(problem: Data, run: MapRun) -> int:
    """Return the block, from 1, that is nearest to singular in X, and if both jam also in Z."""
    X, _, Z = triple(run.limit)
    sides = (X, Z) if run.boundary == "both" else (X,)
    flatness = [
        [1 / np.linalg.cond(block) for block in cones(problem.layout, side[problem.origin])]
        for side in sides
    ]
    return int(np.max(flatness, axis=0).argmin()) + 1


def _for_a_problem(claim: Record, problem: Data, run: MapRun) -> Iterator[Record]:
    """Yield guesses at the constants of Lemmas 2 and 5. A poor one only fails to check."""
    block = _collapsing_block(problem, run)
    n = max(cone_sizes(problem.layout))
    fraction = run.settings["step_fraction"]
    for digits in _RADIUS_DIGITS:
        bound = 10 ** (digits // 3)
        # The steps still to come sum to some 1/λ³ of one, and nB times that must fit in the box.
        steps = _steps_until(run, 10.0**-digits * fraction**3 / (100 * n * bound))
        yield claim | {
            "steps": steps,
            "block": block,
            "radius": f"1e-{digits}",
            "bound": f"1e{digits // 3}",
            "bits": 256 + (50 + 2 * digits) * steps,
        }


def _accepted(candidates: Iterable[Record], deadline: float, remark: str = "") -> Proof:
    """Return the first candidate that holds, with the bounds that the checker found for it."""
    reasons = []
    more_bits = 1  # what one candidate turns out to need, the later ones will too
    for candidate in candidates:
        while True:
            bits = min(candidate["bits"] * more_bits, _MOST_BITS)
            trial = candidate | {"bits": bits, "gap_low": "1e-999", "gap_high": "1e999"}
            seconds = max(deadline - time.monotonic(), 0.01)
            checked = run_checker(json.dumps(trial).encode(), seconds)
            if not checked.too_wide or bits == _MOST_BITS:
                break
            more_bits *= 2
        if checked.status is Status.HOLDS and checked.bounds[1] < _TIGHT * checked.bounds[0]:
            return proof_of(trial | _rounded_outward(*checked.bounds), remark)
        if checked.status is Status.REFUSED and "steps" in candidate:
            reasons.append(
                f"a proof would be past a limit or the budget: {checked.reason}; a smaller "
                "problem, a larger step fraction or a start nearer the jam needs less, and budget "
                "(--budget) gives more time"
            )
            if "problem" in candidate:  # its later candidates are longer still
                break
        else:
            reasons.append(f"it cannot be shown that {checked.reason or 'the bounds are close'}")
    raise _NoProof("; then ".join(dict.fromkeys(reasons[-2:])))


def _rounded_outward(low: Fraction, high: Fraction) -> Record:
    """Round an interval outward to ten digits."""
    below = Context(10, ROUND_FLOOR).divide(*low.as_integer_ratio())
    above = Context(10, ROUND_CEILING).divide(*high.as_integer_ratio())
    return {"gap_low": f"{below:g}", "gap_high": f"{above:g}"}


def is_about(proof: Proof, problem: Problem) -> bool:
    """Say whether a proof's certificate has this problem, and its central start."""
    data = data_of(problem)
    stated, _ = exact_problem(data, triple(centre_of(data)))
    return all((proof.certificate or {}).get(key) == value for key, value in stated.items())
