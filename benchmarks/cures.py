"""The table of docs/hot-starts.md: changes to SDPB's rule, hunted on the same cases."""

import numpy as np

import analysis
import flows
from flows.rules import Sdpb


def sdpb_with(now, weighted=False, largest_beta=np.inf):
    """Take SDPB's step, with changes for which `Sdpb` has no parameter."""
    if max(now.primal_residual, now.dual_residual) < 1e-30:
        return Sdpb()(now)
    predictor = now.newton(0.3)
    ratio = predictor.gap_after(1, 1) / now.gap
    beta = min(max(ratio * ratio if ratio < 1 else ratio, 0.3), largest_beta)
    weight = min(1, predictor.alpha_primal) * min(1, predictor.alpha_dual) if weighted else 1
    move = now.newton(beta, corrects=predictor, weight=weight)
    return move, min(1, 0.7 * move.alpha_primal), min(1, 0.7 * move.alpha_dual)


class Weighted(Sdpb):
    def __call__(self, now):
        return sdpb_with(now, weighted=True)


class BetaAtMostOne(Sdpb):
    def __call__(self, now):
        return sdpb_with(now, largest_beta=1)


CHANGES = {
    "none": Sdpb(),
    "a predictor with σ = 0": Sdpb(predictor_centering=0),
    "`--infeasibleCenteringParameter=0`": Sdpb(infeasible_centering=0),
    "no corrector": Sdpb(corrector=False),
    "equal steps": Sdpb(equal_steps=True),
    "the corrector weighted by the predictor's two steps": Weighted(),
    "β at most 1": BetaAtMostOne(),
}


def on_the_smallest_case(rule: Sdpb) -> str:
    problem = flows.Problem([np.array([1.0, 2])], [[np.ones(2)]], [1])
    start = [np.array([0.1, 1])], [0], [np.array([0.1, 2])]
    return flows.iterate("hkm", start, problem=problem, rule=rule, max_iterations=300).outcome


def main() -> None:
    print("| Change | Hot | Corner | Cold: iterations | Hot: iterations | Smallest case |")
    for change, rule in CHANGES.items():
        rows = {row["start"]: row for row in analysis.hunt(rule).rows}
        counts = [
            "{optimal}, {jammed}, {undecided}".format(**rows[kind]) for kind in ("hot", "corner")
        ]
        lengths = [f"{rows[kind]['iterations']:.1f}" for kind in ("cold", "hot")]
        print(
            "|",
            " | ".join([change, *counts, *lengths, on_the_smallest_case(rule)]),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
