"""Step rules as users would write them, on the public interface alone."""


def mehrotra(now):
    predictor = now.newton(centering=0)
    left = predictor.gap_after(min(1, predictor.alpha_primal), min(1, predictor.alpha_dual))
    move = now.newton(centering=(left / now.gap) ** 3, corrects=predictor)
    return move, min(1, 0.95 * move.alpha_primal), min(1, 0.95 * move.alpha_dual)


def long_step(now, step_fraction=0.9, centering=0.0):
    move = now.newton(centering)
    step = step_fraction * min(move.alpha_primal, move.alpha_dual)
    step = min(step, 1) if centering else step
    return move, step, step


def careful(now, predictor_centering=0.3):
    predictor = now.newton(centering=predictor_centering)
    move = now.newton(centering=0.3, corrects=predictor)
    return move, min(1, 0.95 * move.alpha_primal), min(1, 0.95 * move.alpha_dual)


def safeguarded(sets_in):
    """Return `careful`, changed to follow its predictor wherever `sets_in(now)` holds."""

    def with_safeguard(now):
        if not sets_in(now):
            return careful(now)
        move = now.newton(centering=0.3)
        return move, min(1, 0.95 * move.alpha_primal), min(1, 0.95 * move.alpha_dual)

    return with_safeguard
