"""A team's environment as a PettingZoo `ParallelEnv`, with an agent for each drone."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mavp_gym.envs.common import RENDER_MODES
from mavp_gym.envs.per_drone import DRONE_LAYOUT, split_by_drone
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError, needs_extra
from mavp_gym.sim.options import as_numbers
from mavp_gym.sim.phases import OBSERVATION_LIMIT
from mavp_gym.vehicles.team import DRONE

with needs_extra("teams", "PettingZoo"):
    from pettingzoo import ParallelEnv

API_TEST_OPTION = "options"  # PettingZoo's API test requires `reset` to accept an option of this name
Infos = dict[str, dict[str, Any]]


class TeamParallelEnv(ParallelEnv):
    """The drones share one reward and one `info`, and their episode ends for all at once.

    `layout` names the slices of an agent's observation. `gym_env` is the Gymnasium environment inside.
    """

    layout = DRONE_LAYOUT

    def __init__(self, gym_env: MAVPEnv) -> None:
        count = gym_env.task.vehicle.n_drones
        if count == 1:
            raise ConfigError(
                f"{gym_env.env_id} has a single drone, so use gym.make. A team flies MAVPTeam-v0."
            )
        self.gym_env = gym_env
        self.render_mode = gym_env.render_mode
        self.metadata = {
            "name": gym_env.env_id,
            "render_modes": RENDER_MODES,
            "render_fps": gym_env.metadata["render_fps"],
            "is_parallelizable": True,
        }
        self.possible_agents = [f"drone_{i}" for i in range(count)]
        self.agents: list[str] = []
        limit = float(OBSERVATION_LIMIT)
        self.observation_spaces = {
            agent: gym.spaces.Box(-limit, limit, (DRONE_LAYOUT.size,), np.float32)
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: gym.spaces.Box(-1, 1, (len(DRONE.actions),), np.float32) for agent in self.possible_agents
        }
        self.state_space = gym_env.observation_space
        self._state: np.ndarray | None = None

    def observation_space(self, agent: str) -> gym.spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], Infos]:
        """Begin an episode. The arguments are those of the Gymnasium environment, and give the same episode."""
        own_options = {name: value for name, value in (options or {}).items() if name != API_TEST_OPTION}
        state, info = self.gym_env.reset(seed=seed, options=own_options)
        self.agents = list(self.possible_agents)
        return self._observe(state), self._for_each(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, np.ndarray], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Fly one control period. `actions` has each agent's pitch, roll and thrust."""
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is running. Call reset() before step().")
        state, reward, terminated, truncated, info = self.gym_env.step(self._joint_action(actions))
        if terminated or truncated:
            self.agents = []
        return (
            self._observe(state),
            self._for_each(reward),
            self._for_each(terminated),
            self._for_each(truncated),
            self._for_each(info),
        )

    def state(self) -> np.ndarray:
        """The Gymnasium environment's last observation, for a centralised critic or the expert."""
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset() before state().")
        return self._state.copy()

    def render(self) -> Any:
        return self.gym_env.render()

    def close(self) -> None:
        self.gym_env.close()

    def _joint_action(self, actions: Mapping[str, Any]) -> np.ndarray:
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            given = ", ".join(map(str, actions)) if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(
                f"step needs a dict with an action for each of {', '.join(self.agents)}, not: {given}."
            )
        parts = [as_numbers(actions[agent], f"The action of {agent}") for agent in self.agents]
        for agent, part in zip(self.agents, parts, strict=True):
            if part.shape != (wanted := self.action_spaces[agent].shape):
                raise ValueError(
                    f"The action of {agent} has shape {part.shape}, and must have shape {wanted}: "
                    f"{', '.join(DRONE.actions)}."
                )
        return np.concatenate(parts)

    def _observe(self, state: np.ndarray) -> dict[str, np.ndarray]:
        self._state = state
        agents = self.possible_agents
        return dict(zip(agents, split_by_drone(state, len(agents)), strict=True))

    def _for_each(self, value: Any) -> dict[str, Any]:
        return {agent: copy.copy(value) for agent in self.possible_agents}
