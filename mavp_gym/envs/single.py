"""The environment that `gym.make` returns: a batch of one."""

from typing import Any

import gymnasium as gym
import numpy as np

from mavp_gym.envs.common import RENDER_MODES, BaseEnv
from mavp_gym.schema import Source
from mavp_gym.sim.simulator import info_of


class MAVPEnv(BaseEnv, gym.Env):
    """`config` is laid over the environment's defaults, and any other keyword is a config key laid over that.

    The exceptions are `camera` ("overview", "chase" or "onboard") and `render_size`, which choose 3D pictures.
    """

    metadata = {"render_modes": RENDER_MODES}

    def __init__(
        self, env_id: str, config: Source | None = None, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._build(env_id, 1, config, render_mode, keywords)
        self.observation_space, self.action_space = (
            self.simulator.observation_space,
            self.simulator.action_space,
        )
        self._action_shape = self.simulator.action_space.shape

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations, outcomes = self.simulator.reset(None if seed is None else [seed], options)
        super().reset(seed=None if seed is None else int(seed))
        if self.render_mode == "human":
            self._show()
        return observations[0], info_of(outcomes[0])[3]

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observations, outcomes = self.simulator.step(action, self._action_shape, autoreset=False)
        if self.render_mode == "human":
            self._show()
        return observations[0], *info_of(outcomes[0])

    def render(self) -> Any:
        if self.render_mode == "human":
            self._show()
        return self._draw() if self.render_mode == "rgb_array" else None

    def close(self) -> None:
        self._release()
