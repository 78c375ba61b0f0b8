"""What training adds to an environment's reward, so that an untrained policy finds the goal."""

import numpy as np

from mavp_gym.agents.recipes.phase_settings import Rollouts
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

FIRST_PENALTY = 0.1  # the factor on the penalties with which `penalty_warmup` begins
POTENTIAL_DISTANCE = 0.4  # m from the goal, over which the potential falls by a factor of e
POTENTIAL_SPEED = 1.0  # m/s of the load, likewise


class Shaping:
    """A phase's `shaping_potential` and `penalty_warmup`. Without those keys it changes nothing."""

    def __init__(self, phase: Rollouts, layout: Layout, target: tuple[str, str]) -> None:
        self._height = getattr(phase, "shaping_potential", 0.0)
        self._warmup = getattr(phase, "penalty_warmup", 0)
        self._layout = layout
        self._target = target
        self.penalty_scale = 1.0  # a factor on the costs of crashes and near misses
        if self._height and "load_velocity" not in layout:
            raise ConfigError("shaping_potential needs an observation with the block load_velocity.")

    def warm_up(self, steps: int) -> None:
        """Set `penalty_scale` to what it is after so many decisions."""
        if self._warmup:
            self.penalty_scale = float(np.interp(steps, (0, self._warmup), (FIRST_PENALTY, 1)))

    def potential(self, observations: np.ndarray) -> np.ndarray | float:
        """Greatest with the load at rest, and the body that has a goal at it. Its rise is paid."""
        if not self._height:
            return 0.0
        goal, body = (observations[:, self._layout[name]] for name in self._target)
        distance = np.linalg.norm(goal - body, axis=1)
        speed = np.linalg.norm(observations[:, self._layout["load_velocity"]], axis=1)
        return self._height * np.exp(-distance / POTENTIAL_DISTANCE - speed / POTENTIAL_SPEED)
