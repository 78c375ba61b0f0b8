"""The compiled pass of `kalman.LogFilter` over a log."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import add_product, clear, copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.records import TypedRecord

OUTLIER = 4.0  # standard deviations; a larger innovation moves the state no further than one of this size
PROBE = 1e-6  # the step of the finite differences


class Work(TypedRecord):
    """The filter's estimate, and its working space."""

    state: Annotated[Array, "size"]
    covariance: Annotated[Array, "size", "size"]
    trial: Annotated[Array, "size"]  # a state beside the estimate, for a finite difference
    transition: Annotated[Array, "size", "size"]  # the step's Jacobian, transposed
    product: Annotated[Array, "size", "size"]
    expected: Annotated[Array, "readings"]
    sensitivity: Annotated[Array, "readings", "size"]  # of those readings to the state
    change: Annotated[Array, "size"]  # of the state, by the readings of this sample so far
    gain: Annotated[Array, 1, "size"]  # the covariance of the state with one reading
    weighted_gain: Annotated[Array, 1, "size"]


def build_filter(step: Kernel, read: Kernel, size: int, offsets: int, actions: int, readings: int) -> Kernel:
    """`offsets` is where the commands' offsets begin in the state, which is where the vehicle's own ends."""
    new_work = local_record(Work.dtype(size=size, readings=readings))

    @jit
    def advance(state: Array, commands: Array, normalised: Array, scale: Array, params: Array) -> None:
        for part in range(len(commands)):
            step(state, commands[part], normalised, scale, params, state)

    @inline
    def propagate(work: Work, added: Array, command_noise: Array) -> None:
        for i in range(size):
            work.covariance[i, i] += added[i]
        clear(work.product)
        add_product(work.product, work.covariance, work.transition)
        clear(work.covariance)
        add_product(work.covariance, work.transition, work.product)
        for action in range(actions):  # noise on a command acts as its offset does
            for i in range(size):
                work.gain[0, i] = work.transition[offsets + action, i] if i < offsets else 0.0
                work.weighted_gain[0, i] = command_noise[action] * work.gain[0, i]
            add_product(work.covariance, work.gain, work.weighted_gain)
        for i in range(size):  # rounding would otherwise let the two halves drift apart
            for j in range(i):
                work.covariance[j, i] = work.covariance[i, j]

    @inline
    def correct(work: Work, reading: int, error: float, noise: float) -> tuple[float, float]:
        """Take in one reading, after the others of its sample. Returns its innovation, and the variance of that."""
        clear(work.gain)
        for i in range(size):
            slope = work.sensitivity[reading, i]
            if slope != 0.0:
                error -= slope * work.change[i]
                for j in range(size):
                    work.gain[0, j] += slope * work.covariance[i, j]
        variance = noise
        for i in range(size):
            variance += work.sensitivity[reading, i] * work.gain[0, i]
        weight = 1.0 / (variance * math.sqrt(math.sqrt(1.0 + (error**2 / (OUTLIER**2 * variance)) ** 2)))
        for i in range(size):
            work.weighted_gain[0, i] = -weight * work.gain[0, i]
            work.change[i] += weight * work.gain[0, i] * error
        add_product(work.covariance, work.gain, work.weighted_gain)
        return error, variance

    @jit
    def run(
        data: tuple, params: Array, noise: tuple, linearise: bool, transitions: Array, results: tuple
    ) -> None:
        measured, commands, normalised, scales, firsts, starts = data
        first_variance, added, command_noise, reading_noise, kept = noise
        innovations, variances, states = results
        work: Work = new_work()
        for segment in range(len(starts)):
            copy(work.state, starts[segment])
            clear(work.covariance)
            for i in range(size):
                work.covariance[i, i] = first_variance[i]
            for k in range(firsts[segment], firsts[segment + 1]):
                if k > firsts[segment]:
                    advance(work.state, commands[k], normalised[k], scales[k], params)
                    for j in range(size if linearise else 0):
                        copy(work.trial, states[k - 1])
                        work.trial[j] += PROBE
                        advance(work.trial, commands[k], normalised[k], scales[k], params)
                        for i in range(size):
                            transitions[k, j, i] = (work.trial[i] - work.state[i]) / PROBE
                    copy(work.transition, transitions[k])
                    for i in range(offsets, size):
                        work.state[i] *= kept[i]
                        work.transition[i, i] = kept[i]
                    propagate(work, added, command_noise)
                read(work.state, params, work.expected, work.sensitivity)
                clear(work.change)
                for m in range(readings):
                    if not math.isnan(measured[k, m]):
                        error = measured[k, m] - work.expected[m]
                        innovations[k, m], variances[k, m] = correct(work, m, error, reading_noise[m])
                for i in range(size):
                    work.state[i] += work.change[i]
                copy(states[k], work.state)

    return run
