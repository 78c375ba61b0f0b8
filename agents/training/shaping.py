"""What training adds to an environment's reward, so that an untrained policy finds the goal."""

import numpy as np

from mavp_gym.agents.recipes.recipe import Rollouts
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

FIRST_PENALTY = 0.1  # the share of the penalties with which `penalty_warmup` begins
SETTLING_DISTANCE = 0.4  # m from the goal, over which the potential falls by a factor of e
SETTLING_SPEED = 1.0  # m/s of the load, likewise


class Shaping:
    """A phase's `settling` and `penalty_warmup`. Without those keys it changes nothing."""

    def __init__(self, phase: Rollouts, layout: Layout, target: tuple[str, str]) -> None:
        self._settling = getattr(phase, "settling", 0.0)
        self._warmup = getattr(phase, "penalty_warmup", 0)
        self._layout = layout
        self._target = target
        self.penalty_share = 1.0  # of the costs of crashes and near misses, that is charged
        if self._settling and "load_velocity" not in layout:
            raise ConfigError("settling needs an observation with the block load_velocity.")

    def warm_up(self, steps: int) -> None:
        """Set `penalty_share` to what it is after so many decisions."""
        if self._warmup:
            self.penalty_share = float(np.interp(steps, (0, self._warmup), (FIRST_PENALTY, 1)))

    def potential(self, observations: np.ndarray) -> np.ndarray | float:
        """Greatest with the load at rest, and the body that has a goal at it. Its rise is paid."""
        if not self._settling:
            return 0.0
        goal, body = (observations[:, self._layout[name]] for name in self._target)
        distance = np.linalg.norm(goal - body, axis=1)
        speed = np.linalg.norm(observations[:, self._layout["load_velocity"]], axis=1)
        return self._settling * np.exp(-distance / SETTLING_DISTANCE - speed / SETTLING_SPEED)
