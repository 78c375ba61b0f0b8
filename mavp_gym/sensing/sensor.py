"""The interface of a sensor, which turns the true state into an estimate."""

from dataclasses import dataclass

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.obstacles import see_exactly

# Parameters that are off by this share add about this many m/s^2 per root hertz to the process noise.
MISMATCH_NOISE = 0.25
SPEED_PRIOR = 1.0  # m/s, the standard deviation of a velocity that has not been measured yet


@inline
def do_nothing(*arguments: object) -> None:
    pass


@dataclass(frozen=True)
class Sensor:
    """`begin` and `update` take `(episode, settings, obstacles)`. They set `episode.belief` and what is `seen`."""

    memory: np.dtype  # of `episode.sensor`
    begin: Kernel  # at the start of an episode; it must set all of the memory that `update` reads
    update: Kernel  # after each control period
    # `(episodes, rows, settings)`, before each `update`: the part of it that up to LANES episodes do side by side.
    update_together: Kernel = do_nothing


@jit
def unexplained_acceleration(settings: Settings) -> float:
    """The spectral density of what a filter's model of the vehicle leaves out, in (m/s^2)^2 per hertz."""
    return settings.noise.acceleration**2 + (MISMATCH_NOISE * settings.mismatch) ** 2


@jit
def beyond_nominal(settings: Settings) -> bool:
    """Whether filters must do without a known lag, known actuators or a warm start."""
    return (
        settings.cold_start or settings.lag_spread > 0.0 or settings.gain_spread > 0.0 or not settings.retrim
    )


@jit
def _read_truth(episode: Episode, settings: Settings, obstacles: Array) -> None:
    copy(episode.belief, episode.state)
    for obstacle in obstacles:
        see_exactly(obstacle)


EXACT = Sensor(record(), _read_truth, _read_truth)
