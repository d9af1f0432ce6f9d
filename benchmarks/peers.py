"""The contestants of ensembles.py.

Each takes a direction's name and returns a function from starts to (jammed, time). A verdict that
is neither a jam nor the optimum has the time NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import flows

GAP_TOL, RTOL, ATOL, END = 1e-8, 1e-10, 1e-13, 100.0

Runner = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def printed_field(name: str, x: Any, y: Any, u: Any, sqrt: Callable[[Any], Any]) -> list[Any]:
    """The paper's formulas as they stand: what one would hand to a general solver."""
    w = 1 - u * u
    if name == "nt":
        rho = sqrt(w / (x * y - 1))
        phi = (rho * y + 1) * (rho * x + 1) + (rho + u) ** 2
        primal = [((rho + u) ** 2 - (rho * z + 1) ** 2) / (rho * phi) for z in (x, y)]
        return [*primal, rho * (rho * (x + y - 2 * u) + 2 * w) / phi]
    dx, dy, total = 2 - x * y - x * x, 2 - x * y - y * y, x + y + 2 * u
    if name == "aho":
        dx, dy = dx - u * (x - y), dy - u * (y - x)
    return [dx / total, dy / total, 2 * w / total]


OWN = {
    "hkm as a scaling": flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.5)),
    "hkm as a field": flows.Direction.from_field(
        lambda x, y, u: printed_field("hkm", x, y, u, np.sqrt)
    ),
}


def sdpflows(name: str) -> Runner:
    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = flows.integrate_many(OWN.get(name, name), starts, gap_tol=GAP_TOL, rtol=RTOL)
        return ends.outcome == "jammed", np.where(ends.outcome == "undecided", np.nan, ends.time)

    return run


def _looped(one: Callable[[np.ndarray], tuple[bool, float]]) -> Runner:
    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jammed, times = zip(*map(one, starts), strict=True)
        return np.array(jammed), np.array(times)

    return run


def solve_ivp(name: str) -> Runner:
    import scipy.integrate

    events: list[Any] = [
        lambda t, z: z[0] * z[1] - 1,
        lambda t, z: z[0] + z[1] - 2 * z[2] - GAP_TOL,
    ]
    for event in events:
        event.terminal = True

    def one(start: np.ndarray) -> tuple[bool, float]:
        with np.errstate(all="ignore"):
            result = scipy.integrate.solve_ivp(
                lambda t, z: printed_field(name, *z, np.sqrt),
                (0, END),
                start,
                "DOP853",
                events=events,
                rtol=RTOL,
                atol=ATOL,
            )
        return len(result.t_events[0]) > 0, result.t[-1] if result.status == 1 else np.nan

    return _looped(one)


def diffrax_vmap(name: str) -> Runner:
    import diffrax
    import jax
    import jax.numpy as jnp
    import optimistix

    jax.config.update("jax_enable_x64", True)
    conditions = (
        lambda t, y, args, **_: y[0] * y[1] - 1,
        lambda t, y, args, **_: y[0] + y[1] - 2 * y[2] - GAP_TOL,
    )

    @jax.jit
    @jax.vmap
    def solve(start: Any) -> tuple[Any, Any]:
        result = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, z, args: jnp.stack(printed_field(name, *z, jnp.sqrt))),
            diffrax.Tsit5(),
            0.0,
            END,
            None,
            start,
            stepsize_controller=diffrax.PIDController(rtol=RTOL, atol=ATOL),
            event=diffrax.Event(conditions, optimistix.Newton(RTOL, RTOL)),
            max_steps=1024,
            throw=False,
        )
        contact, converged = result.event_mask
        return contact, jnp.where(contact | converged, result.ts[-1], jnp.nan)

    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jammed, times = solve(starts)
        return np.asarray(jammed), np.asarray(times)

    return run


def _taylor_system(name: str) -> tuple[Any, ...]:
    import heyoka

    heyoka.set_logger_level_critical()
    x, y, u = heyoka.make_vars("x", "y", "u")
    return (
        heyoka,
        list(zip((x, y, u), printed_field(name, x, y, u, heyoka.sqrt), strict=True)),
        x * y - 1,
        x + y - 2 * u - GAP_TOL,
    )


def heyoka_scalar(name: str) -> Runner:
    heyoka, system, *zeros = _taylor_system(name)
    solver = heyoka.taylor_adaptive(
        system, [2.0, 3.0, 0.0], tol=RTOL, t_events=[heyoka.t_event(each) for each in zeros]
    )
    state = solver.state

    def one(start: np.ndarray) -> tuple[bool, float]:
        solver.time, state[:] = 0.0, start
        solver.reset_cooldowns()
        code = int(solver.propagate_until(END, max_steps=2000)[0])  # −1 − i for the event i
        return code == -1, solver.time if code in (-1, -2) else np.nan

    return _looped(one)


def heyoka_batch(name: str) -> Runner:
    """An event stops a whole batch, so the gap has none: heyoka is told the exact end time."""
    heyoka, system, contact, _ = _taylor_system(name)
    width = 2 * heyoka.recommended_simd_size()
    solver = heyoka.taylor_adaptive_batch(
        system, np.full((3, width), 2.0), tol=RTOL, t_events=[heyoka.t_event_batch(contact)]
    )
    state, reached = solver.state, int(heyoka.taylor_outcome.time_limit)

    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jammed, ends = np.zeros(len(starts), bool), np.log(starts @ [1, 1, -2] / GAP_TOL)
        for first in range(0, len(starts), width):
            state[:], until = starts[first : first + width].T, ends[first : first + width]
            solver.set_time(0.0)
            solver.reset_cooldowns()
            while True:
                solver.propagate_until(until, max_steps=2000)
                codes = [int(result[0]) for result in solver.propagate_res]
                if -1 not in codes:
                    until[[code != reached for code in codes]] = np.nan
                    break
                for lane, code in enumerate(codes):
                    if code == -1:
                        jammed[first + lane], until[lane] = True, solver.time[lane]
        return jammed, ends

    return run


def map_many(name: str) -> Runner:
    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = flows.iterate_many(OWN.get(name, name), starts)
        return ends.outcome == "jammed", np.where(
            ends.outcome == "undecided", np.nan, ends.iterations
        )

    return run


def map_loop(name: str) -> Runner:
    def one(start: np.ndarray) -> tuple[bool, float]:
        run = flows.iterate(name, start)
        return run.outcome == "jammed", np.nan if run.outcome == "undecided" else run.iterations

    return _looped(one)
