"""The environment that `gym.make_vec` returns: the whole batch in one compiled call."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mavp_gym.envs.common import RENDER_MODES, BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.schema import Source
from mavp_gym.sim.simulator import info_columns


class MAVPVectorEnv(BaseEnv, VectorEnv):
    """`reset(seed=s)` gives environment i the episode of seed s + i; a list gives each its own.

    `max_episode_steps` truncates as Gymnasium's `TimeLimit` does, and leaves the task and its rewards alone.
    """

    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        config: Source | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self._build(env_id, num_envs, config, render_mode, keywords)
        self.max_episode_steps = _check_step_limit(max_episode_steps)
        self.num_envs = self.simulator.count
        self.autoreset_mode = self.metadata["autoreset_mode"] = AutoresetMode(autoreset_mode)
        self.single_observation_space = self.simulator.observation_space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = (self.num_envs, *self.simulator.action_space.shape)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        rest = dict(options or {})
        mask = rest.pop("reset_mask", None)
        if mask is not None and (np.shape(mask) != (self.num_envs,) or np.asarray(mask).dtype != bool):
            raise ValueError(f"reset_mask must be booleans of shape ({self.num_envs},), not {mask!r:.80}.")
        counted = isinstance(seed, int | np.integer)
        seeds = range(seed, seed + self.num_envs) if counted else seed
        observations, outcomes = self.simulator.reset(seeds, rest, mask)
        super().reset(seed=int(seed) if counted else None)
        if self.render_mode == "human":
            self._show()
        return observations, _info(outcomes, np.ones(self.num_envs, bool) if mask is None else mask)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        later = self.autoreset_mode is AutoresetMode.NEXT_STEP
        observations, outcomes = self.simulator.step(actions, self._action_shape, autoreset=later)
        terminated, truncated = outcomes["terminated"].copy(), outcomes["truncated"].copy()
        if self.max_episode_steps is not None:
            episodes = self.simulator.episodes
            truncated |= episodes["steps"] >= self.max_episode_steps
            episodes["restart"] |= truncated & later
        everywhere = np.ones(self.num_envs, bool)
        info = _info(outcomes, everywhere)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = np.full(self.num_envs, None, object)
            for row in np.flatnonzero(ended):
                final[row] = observations[row]
            observations, fresh = self.simulator.reset(mask=ended)
            info = _info(np.where(ended, fresh, outcomes), everywhere)
            info |= {
                "final_obs": final,
                "_final_obs": ended,
                "final_info": _info(outcomes, ended),
                "_final_info": ended,
            }
        if self.render_mode == "human":
            self._show()
        return observations, outcomes["reward"].copy(), terminated, truncated, info

    def render(self) -> Any:
        """One frame for each environment; a window shows the first."""
        if self.render_mode == "human":
            self._show()
        return tuple(map(self._draw, range(self.num_envs))) if self.render_mode == "rgb_array" else None

    def close_extras(self, **kwargs: Any) -> None:
        self._release()


def _check_step_limit(steps: Any) -> int | None:
    if steps is None or steps == -1:  # -1 is how `gym.make` is told that there is no limit
        return None
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ConfigError(f"max_episode_steps must be a whole number from 1 up, not {steps!r}.")
    return int(steps)


def _info(outcomes: np.ndarray, valid: np.ndarray) -> dict[str, Any]:
    """Gymnasium pairs each key with a mask, `_key`, of the environments that have it."""
    columns = info_columns(outcomes)
    return columns | dict(
        zip((f"_{name}" for name in columns), np.tile(valid, (len(columns), 1)), strict=True)
    )
