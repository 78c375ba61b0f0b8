"""What the safety filters share: they take a policy's action beside the observation, and count their interventions."""

from abc import abstractmethod
from typing import Any

import numpy as np

from mavp_gym.policy import BatchPolicy
from mavp_gym.sim.simulator import as_numbers


class ActionFilter(BatchPolicy):
    """A subclass gives `safe_actions`."""

    intervened = np.zeros(0, bool)  # for each row, in the last decision
    decisions = 0
    interventions = 0

    @abstractmethod
    def safe_actions(self, observations: np.ndarray, actions: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """As `act`, given the policy's `actions`. A row that is safe must be returned unchanged."""

    def filter(self, observation: Any, action: Any, episode_start: Any = None) -> np.ndarray:
        """`action` itself if it is safe, and otherwise a safe one near it.

        Args:
            observation: One observation, or a batch.
            action: The policy's action for each.
            episode_start: For each, whether it begins an episode.
        """
        given = as_numbers(action, "The action")
        size = len(self.task.vehicle.actions)
        if given.shape != (*np.shape(observation)[:-1], size) or not np.isfinite(given).all():
            raise ValueError(
                f"The action must be {size} finite numbers for each observation: {action!r:.80}."
            )
        self._actions = np.clip(np.array(given, np.float32, ndmin=2), -1, 1)
        return self.predict(observation, episode_start=episode_start)[0]

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        safe = self.safe_actions(observations, self._actions, starts)
        self.intervened = (safe != self._actions).any(axis=1)
        self.decisions += len(safe)
        self.interventions += int(self.intervened.sum())
        return safe
