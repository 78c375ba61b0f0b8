"""What training adds to an environment's reward, so that an untrained policy finds the goal."""

import numpy as np

from mavp_gym.agents.recipes.phase_settings import Rollouts
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

FIRST_PENALTY = 0.1  # the factor on the penalties with which `penalty_warmup` begins
POTENTIAL_DISTANCE = 0.4  # m from the goal, over which the potential falls by a factor of e
POTENTIAL_SPEED = 1.0  # m/s of the load, likewise
# A drone's place in a single file, in cable lengths ahead of the load, is its station's x and y times these.
# The rows are for one to three neighbours.
FILE_PLACES = np.array([[0.0, 0.45], [0.62, 0.0], [0.68, 0.23]])
FILE_ALLOWANCE = 0.2  # m, taken off the distance from that place, so that ending an episode saves nothing


class Shaping:
    """A phase's `shaping_potential`, `penalty_warmup` and `single_file_cost`. Without those keys it changes nothing."""

    def __init__(self, phase: Rollouts, layout: Layout, target: tuple[str, str]) -> None:
        self._height = getattr(phase, "shaping_potential", 0.0)
        self._warmup = getattr(phase, "penalty_warmup", 0)
        self._first_file_cost = getattr(phase, "single_file_cost", 0.0)
        self._file_cost = self._first_file_cost
        self._file_steps = getattr(phase, "single_file_steps", 1)
        self._layout = layout
        self._target = target
        self.penalty_scale = 1.0  # a factor on the costs of crashes and near misses
        if self._height and "load_velocity" not in layout:
            raise ConfigError("shaping_potential needs an observation with the block load_velocity.")
        if self._file_cost and "station" not in layout:
            raise ConfigError("single_file_cost is for a team of drones.")

    def warm_up(self, steps: int) -> None:
        """Set `penalty_scale` and the cost of the single file to what they are after so many decisions."""
        self._file_cost = self._first_file_cost * max(1 - steps / self._file_steps, 0)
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

    def single_file(self, observations: np.ndarray) -> np.ndarray | float:
        """A reward per second, which settles the drones' order. It is each one's own, so it also shows who erred."""
        if not self._file_cost:
            return 0.0
        seen = self._layout.view(observations)
        n_neighbours = seen["neighbours"]["present"].sum(axis=1).astype(int)
        x_factor, y_factor = FILE_PLACES[n_neighbours - 1].T
        # The same drone leads whichever way the goal lies, as `features.canonicalize_x` needs.
        forwards = np.sign(seen["goal"][:, 0] - seen["opening"][:, 0])
        station = seen["station"]
        place = seen["cable_length"][:, 0] * (x_factor * station[:, 0] + forwards * y_factor * station[:, 1])
        offset = seen["quad_position"] - seen["load_position"]
        return self._file_cost * (FILE_ALLOWANCE - np.hypot(offset[:, 0] - place, offset[:, 1]))
