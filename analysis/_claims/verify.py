"""`verify`: every check, in the paper's order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis._claims import aho, beyond, hkm, hot_starts, nt, one_sided
from analysis._claims.evidence import Claim, Sampler
from analysis._table import Table, number
from flows import InputError
from flows._core.checks import check_count, check_progress, check_seed
from flows._core.records import Progress
from flows._directions.direction import BUILT_IN, DirectionLike, resolve

_CHECKS = (
    hkm.lemmas,
    hkm.theorems,
    aho.lemmas,
    aho.theorem,
    nt.algebra,
    nt.convergence,
    beyond.aho_criterion,
    beyond.conservation,
    beyond.other_directions,
    beyond.nt_can_jam,
    beyond.lp_can_jam,
    hot_starts.solvers_jam,
    one_sided.primal_affine,
)
_RESULTS = {
    (True, True): "holds",
    (False, False): "false, as expected",
    (True, False): "FAILS",
    (False, True): "NOT REFUTED",
}
"""By whether a claim is expected to hold, and whether it does."""
_NOTES = (
    "Sampling is evidence, not proof. A margin is the least room by which a statement held, or "
    "minus the largest residual of an equation.",
    "“As printed” refers to the preprint's text; some slips may come from its conversion to plain "
    "text.",
)


@dataclass(frozen=True, repr=False)
class Verification:
    claims: list[Claim]
    settings: dict[str, int]

    @property
    def failures(self) -> list[Claim]:
        """The claims that came out otherwise than expected."""
        return [claim for claim in self.claims if claim.holds != claim.expected]

    def table(self, *, statements: bool) -> Table:
        headings = ["claim", "result", "evidence", "cases", "worst margin"]
        rows = []
        for claim in self.claims:
            result = _RESULTS[claim.expected, claim.holds]
            row = [claim.claim, result, claim.evidence, number(claim.cases), f"{claim.margin:.2g}"]
            rows.append([*row, claim.statement] if statements else row)
        if statements:
            headings.append("statement")
        counterexamples = [
            f"{claim.claim}: “{claim.statement}” fails at {claim.counterexample}."
            for claim in self.claims
            if claim.counterexample
        ]
        as_expected = len(self.claims) - len(self.failures)
        total = f"{as_expected} of {len(self.claims)} checks came out as expected."
        return Table(headings, rows, [*_NOTES, *counterexamples, total])

    def __repr__(self) -> str:
        return self.table(statements=False).text()

    def _repr_html_(self) -> str:
        return self.table(statements=True).html()


def verify(
    *,
    samples: int = 100,
    seed: int = 0,
    directions: Mapping[str, DirectionLike] | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Check the claims of Muramatsu and Vanderbei, and some beyond them.

    Args:
        samples: cases for each claim.
        directions: stand-ins for built-in directions, such as `{"hkm": my_field}`. A stand-in must
            accept mpmath numbers, as plain arithmetic does.

    Returns:
        A result that prints as a table. It lists the `claims`, and as `failures` those that came
        out otherwise than expected.

    Examples:
        >>> import analysis
        >>> analysis.verify(samples=4).failures
        []
    """
    samples, seed = check_count("samples", samples, 4, 100_000), check_seed(seed)
    if not isinstance(stand_ins := directions or {}, Mapping):
        raise InputError("directions is a dictionary, such as {'hkm': my_field}")
    chosen = BUILT_IN | {resolve(name).name: resolve(each) for name, each in stand_ins.items()}
    claims: list[Claim] = []
    check_progress(progress)
    for index, check in enumerate(_CHECKS):
        with np.errstate(all="ignore"):  # a wrong field may give NaN, which counts as a failure
            claims += check(Sampler(chosen, samples, np.random.default_rng([seed, index])))
        if progress:
            progress((index + 1) / len(_CHECKS))
    return Verification(claims, {"samples": samples, "seed": seed})
