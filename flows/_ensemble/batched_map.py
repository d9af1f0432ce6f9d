"""The long-step map on the example as a loop over lanes: the step and jam rule of `iterate`."""

from typing import NamedTuple

from flows._core.map_system import Measurement
from flows._directions.kind import Batched
from flows._ensemble import ends
from flows._ensemble.batch import HARD, RUNNING, BatchLoop, Lane
from flows._example.map import State, slacks_of, state_of
from flows._example.slack_point import primal_entries
from flows._map.jam import ShrinkingSteps, collapsing
from flows._map.step import ScalarLongStep
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number


class MapParameters(NamedTuple):
    fraction: Number
    centering: Number | None
    gap_tol: Number
    max_iterations: Number


class _Lane(NamedTuple):
    status: Number
    iterations: Number
    motion: Number
    """How far the last step moved the point."""
    state: State
    stretch: ShrinkingSteps
    previous: tuple[Number, ...]
    """The logarithms of the three slacks at the iterate before."""

    def flat(self) -> Lane:
        length, first_motion, lowest = self.stretch
        return *self[:3], *self.state, length, first_motion, *lowest, *self.previous

    @staticmethod
    def of(flat: Lane) -> "_Lane":
        stretch = ShrinkingSteps(flat[6], flat[7], flat[8:11])
        return _Lane(flat[0], flat[1], flat[2], State(*flat[3:6]), stretch, flat[11:14])


def program(direction: Batched, separate: bool, xp: Arithmetic) -> BatchLoop:
    def begin(start: Lane, settings: MapParameters) -> Lane:
        x, y, u = start
        state = state_of(x, y, u, xp)
        system = direction.example_map(None, settings.gap_tol, xp)
        stretch = ShrinkingSteps.before(system.measure(state))
        return _Lane(RUNNING, 0.0, 1.0, state, stretch, stretch.lowest).flat()

    def advance(flat: Lane, settings: MapParameters) -> Lane:
        lane = _Lane.of(flat)
        system = direction.example_map(settings.centering, settings.gap_tol, xp)
        rule = ScalarLongStep(settings.fraction, separate, settings.centering)

        # Judge this iterate.
        measured = system.measure(lane.state)
        stretch = lane.stretch.extended(measured, lane.motion, xp)
        before = Measurement(0, False, lane.previous[:1], lane.previous[1:])
        primal, dual = collapsing(before, measured, xp)
        jammed = stretch.is_jam(lane.motion, system.tolerance) & (primal | dual)
        jam_code = primal * float(ends.PRIMAL) + dual * float(ends.DUAL)  # their sum is BOTH

        # Find the next.
        move = system.move(lane.state)
        rates = rule.rates(move, xp)
        moved, motion = system.advance(lane.state, move, rule.fraction, *rates)

        # The status. Each line overrides those before it.
        status = xp.where(move.resolved & (rates[0] > 0), RUNNING, HARD)
        status = xp.where(lane.iterations >= settings.max_iterations, float(ends.UNDECIDED), status)
        status = xp.where(jammed, jam_code, status)
        if not system.scale_free:  # two collapsing slacks need the single run's further tests
            status = xp.where(status == ends.BOTH, HARD, status)
        status = xp.where(measured.optimal, float(ends.OPTIMAL), status)
        status = xp.where(lane.status == RUNNING, status, lane.status)

        running = status == RUNNING
        state = State(*(xp.where(running, *pair) for pair in zip(moved, lane.state, strict=True)))
        logs = *measured.primal, *measured.dual
        return _Lane(status, lane.iterations + running, motion, state, stretch, logs).flat()

    def end(flat: Lane, settings: MapParameters) -> Lane:
        lane = _Lane.of(flat)
        slacks = slacks_of(lane.state, xp)
        to_go = slacks.to_go(direction.moves)
        return lane.status, *primal_entries(slacks, xp), slacks.u, to_go, lane.iterations

    def rounds(passes: int) -> int:
        """Return the steps before the next packing, which the long runs that are left need less."""
        return 10 * (1 + passes // 4)

    return BatchLoop(begin, advance, end, rounds, direction.runs_on_numpy, direction.runs_on_numpy)
