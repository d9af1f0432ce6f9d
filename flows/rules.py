"""Step rules. A method is a direction and a step rule, and you can bring your own of either.

A rule is a function of the present `Iterate`. It returns the `Move` to follow, and the lengths of
the primal and the dual step. This is Mehrotra's predictor and corrector:

    >>> import flows
    >>> def mehrotra(now):
    ...     predictor = now.newton(centering=0)
    ...     left = predictor.gap_after(min(1, predictor.alpha_primal), min(1, predictor.alpha_dual))
    ...     move = now.newton(centering=(left / now.gap) ** 3, corrects=predictor)
    ...     return move, min(1, 0.95 * move.alpha_primal), min(1, 0.95 * move.alpha_dual)
    >>> flows.iterate("nt", problem=flows.example.nt_jam(), rule=mehrotra).outcome
    'optimal'

The built-in rules are written in the same way. Each is a frozen dataclass, whose fields are its
parameters. With their defaults they are also called "long-step", "csdp", "sdpa" and "sdpb".
"""

from flows._rules.built_in import LongStep
from flows._rules.csdp import Csdp
from flows._rules.iterate import Iterate, Move
from flows._rules.sdpa import Sdpa
from flows._rules.sdpb import Sdpb

__all__ = ["Csdp", "Iterate", "LongStep", "Move", "Sdpa", "Sdpb"]
