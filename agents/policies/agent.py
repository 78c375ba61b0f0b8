"""What one copy of a network flies: a whole vehicle, or one drone of a team."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.per_drone import DRONE_LAYOUT, split_by_drone
from mavp_gym.layout import Layout
from mavp_gym.vehicles.team import DRONE


@dataclass(frozen=True)
class Agent:
    """In a batch, the agents of an episode are neighbouring rows."""

    count: int  # in each episode
    layout: Layout  # of its observation
    observed: tuple[str, ...]  # the blocks that describe its own motion
    actions: tuple[str, ...]
    action_mirrors: Mapping[str, np.ndarray]  # for each axis in which it is symmetric

    @classmethod
    def whole(cls, env: BaseEnv) -> "Agent":
        """It has the environment's own observation and action, and so commands all drones of a team."""
        vehicle = env.task.vehicle()
        return cls(1, env.layout, tuple(vehicle.observed), vehicle.actions, vehicle.action_mirrors)

    @classmethod
    def of(cls, env: BaseEnv) -> "Agent":
        """One drone, which is what `mavp train` makes a network for."""
        count = env.task.vehicle.n_drones
        if count == 1:
            return cls.whole(env)
        return cls(count, DRONE_LAYOUT, tuple(DRONE.observed), DRONE.actions, DRONE.action_mirrors)

    def split_observations(self, observations: np.ndarray) -> np.ndarray:
        """From a row for each episode to one for each agent."""
        if self.count == 1:
            return observations
        return split_by_drone(observations, self.count).reshape(-1, self.layout.size)

    def split_actions(self, actions: np.ndarray) -> np.ndarray:
        """From a row for each episode to one for each agent."""
        return actions.reshape(-1, len(self.actions))

    def join_actions(self, actions: np.ndarray) -> np.ndarray:
        """From a row for each agent to one for each episode."""
        return actions.reshape(-1, self.count * len(self.actions))
