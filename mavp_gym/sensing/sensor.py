"""What stands between the true state and the observation."""

from dataclasses import dataclass

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, Record, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.sensing.obstacles import see_exactly


@dataclass(frozen=True)
class Sensor:
    """Both functions take `(episode, settings, obstacles)`, and set `episode.belief` and the obstacles' estimates."""

    memory: np.dtype  # of `episode.sensor`
    begin: Kernel  # at the start of an episode; it must set all of the memory that `update` reads
    update: Kernel  # after each control period


@jit
def _read_truth(episode: Record, settings: Record, obstacles: Array) -> None:
    copy(episode.belief, episode.state)
    for obstacle in obstacles:
        see_exactly(obstacle)


EXACT = Sensor(record(), _read_truth, _read_truth)
