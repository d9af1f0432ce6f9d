"""Where the NT jam begins, and what removes it."""

import math

from flows import example
from flows._internal import (
    NewtonMove,
    PredictorCorrector,
    Record,
    Residuals,
    centre_of,
    damped,
    plan_map,
)


class _CorrectorAlone(PredictorCorrector):
    """The paper's step (16) along Mehrotra's corrected direction, with no centring."""

    name = "corrector"
    gap_tol = 1e-7
    start = staticmethod(centre_of)

    def predictor_centering(self, residuals: Residuals) -> float:
        return 0.0

    def corrector_centering(self, residuals: Residuals, predictor: NewtonMove) -> float:
        return 0.0

    def lengths(self, residuals: Residuals, corrector: NewtonMove) -> tuple[float, float]:
        length = min(damped(corrector, self.step_fraction or 0.9))
        return length, length


def limiting_gaps() -> dict[str, tuple[list[float], list[float]]]:
    """For each variant of the NT map on nt-jam, step fractions and their gaps, 0 if optimal."""
    problem, fractions = (
        example.nt_jam(),
        [0.6, 0.65, 0.7, 0.72, 0.74, 0.77, 0.8, 0.85, 0.9, 0.95, 0.99],
    )
    variants: dict[str, Record] = {
        "long steps": {"like": None},
        "with centring, σ = 0.1": {"like": None, "centering": 0.1},
        "with Mehrotra's corrector": {"like": _CorrectorAlone},
    }

    def limit(fraction: float, options: Record) -> float:
        run = plan_map("nt", None, problem, step_fraction=fraction, **options).run(
            None, None, escalates=True
        )
        return {"optimal": 0.0, "jammed": float(run.gap[-1]), "undecided": math.nan}[run.outcome]

    return {
        name: (fractions, [limit(each, options) for each in fractions])
        for name, options in variants.items()
    }
