"""The environment that `gym.make_vec` returns: the whole batch in one compiled call."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mavp_gym.envs.common import RENDER_MODES, BaseEnv
from mavp_gym.envs.outer_wrappers import OwnLimit
from mavp_gym.errors import ConfigError
from mavp_gym.sim.resolve import ConfigSources
from mavp_gym.sim.seeds import check_seed
from mavp_gym.sim.simulator import info_columns
from mavp_gym.sim.snapshot import Snapshot


class MAVPVectorEnv(BaseEnv, VectorEnv):
    """What `gym.make_vec` returns. It steps the whole batch in one compiled call.

    Args:
        env_id: An id such as "MAVPDelivery-v0".
        num_envs: The number of environments, n.
        config: A mapping, a YAML file or a shipped scenario's name, which is laid over the id's defaults.
        render_mode: "rgb_array", "human" or None.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        max_episode_steps: It truncates as Gymnasium's `TimeLimit` does, and leaves the task and its rewards alone.
        **keywords: Config keys, as for `gym.make`. They are laid over `config`. `threads` share a step, which changes
            no result.
    """

    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}
    # A wrapper that sets this to a dict finds there, by row, the last state before each reset in the same step.
    final_snapshots: dict[int, Snapshot] | None = None

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        config: ConfigSources = None,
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
        self._check_assignments()

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin new episodes.

        Args:
            seed: A number, which gives environment i the episode of `seed + i`, or one seed for each. With None they
                are training seeds.
            options: Those of a single environment, with one value for all or one for each. `reset_mask`, booleans of
                shape (n,), resets only some.

        Returns:
            The observations, float32 of shape (n, layout.size), and `info`, with an array for each key.
        """
        self._note_wrappers()
        rest = dict(options or {})
        mask = self._check_mask(rest.pop("reset_mask", None), "reset_mask")
        first = None if seed is None or hasattr(seed, "__len__") else check_seed(seed)
        seeds = seed if first is None else range(first, first + self.num_envs)
        observations, outcomes = self.simulator.reset(seeds, rest, mask)
        super().reset(seed=first)
        if self.render_mode == "human":
            self._show()
        return observations, _info(outcomes, mask)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Fly one control period in every environment.

        Args:
            actions: Of shape (n, n_actions). Each entry is clipped to [-1, 1], and zero hovers.

        Returns:
            The observations, the rewards, `terminated`, `truncated` and `info`, each with a row for each environment.
        """
        later = self.autoreset_mode is AutoresetMode.NEXT_STEP
        observations, outcomes = self.simulator.step(actions, self._action_shape, autoreset=later)
        terminated = outcomes["terminated"].copy()
        truncated = outcomes["truncated"].copy()
        if self.max_episode_steps is not None:
            episodes = self.simulator.episodes
            truncated |= episodes["steps"] >= self.max_episode_steps
            episodes["restart"] |= truncated & later
        ended = terminated | truncated
        failures = self._failure_info(ended & ~outcomes["is_success"]) if np.count_nonzero(ended) else {}
        info = _info(outcomes)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            final = np.full(self.num_envs, None, object)
            for row in np.flatnonzero(ended).tolist():
                final[row] = observations[row]
                if self.final_snapshots is not None:
                    self.final_snapshots[row] = self.snapshot(row)
            observations, fresh = self.simulator.reset(mask=ended)
            info = _info(np.where(ended, fresh, outcomes))
            info |= {
                "final_obs": final,
                "_final_obs": ended,
                "final_info": _info(outcomes, ended) | failures,
                "_final_info": ended,
            }
        else:
            info |= failures
        if self.render_mode == "human":
            self._show()
        return observations, outcomes["reward"].copy(), terminated, truncated, info

    def _failure_info(self, failed: np.ndarray) -> dict[str, Any]:
        """The key `failure` where this mask is true, nested and masked as in Gymnasium's own vector environments."""
        rows = failed.nonzero()[0]
        if not len(rows):
            return {}
        failure = self.simulator.failure_columns(rows)
        failure.update(dict.fromkeys(_mask_names(tuple(failure)), failed))
        return {"failure": failure, "_failure": failed}

    def set_goal(self, goals: Any, mask: Any = None) -> np.ndarray:
        """Move the goals of the running episodes, or of those in `mask`, and return the new observations.

        Args:
            goals: In m, of shape (n, 3), or (3,) for all.
            mask: Booleans of shape (n,).
        """
        return self.simulator.set_goal(goals, self._check_mask(mask, "mask"))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each environment's value of a config key or an attribute.

        Args:
            name: Such as "n_humans".
        """
        return tuple(self._read(name, range(self.num_envs)))

    def set_attr(self, name: str, values: Any) -> None:
        """Set a config key, from each environment's next episode on, or an attribute.

        Args:
            name: Such as "n_humans".
            values: One for all. As in Gymnasium's own vector environments, a list or a tuple holds a value for each
                environment.
        """
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(
                f"set_attr takes a list as one value for each of the {self.num_envs} environments, and got "
                f"{len(values)}. To give them all the same list, use configure({name}=...)."
            )
        self._write(name, dict(enumerate(values)))

    def _check_mask(self, mask: Any, name: str) -> Any:
        if mask is not None and (np.shape(mask) != (self.num_envs,) or np.asarray(mask).dtype != bool):
            raise ValueError(f"{name} must be booleans of shape ({self.num_envs},), not {mask!r:.80}.")
        return mask

    def render(self) -> Any:
        """One frame for each environment; a window shows the first."""
        if self.render_mode == "human":
            self._show()
        return tuple(map(self._draw, range(self.num_envs))) if self.render_mode == "rgb_array" else None

    def close_extras(self, **kwargs: Any) -> None:
        self._release()


def map_final_observations(info: dict[str, Any], change: Callable[[int, Any], Any]) -> dict[str, Any]:
    """For wrappers: `info`, with `change(row, observation)` for each last observation of a same-step autoreset."""
    if "final_obs" not in info:
        return info
    final = info["final_obs"].copy()
    for row in np.flatnonzero(info["_final_obs"]).tolist():
        final[row] = change(row, final[row])
    return info | {"final_obs": final}


def _check_step_limit(steps: Any) -> int | None:
    # -1 is how `gym.make` is told that there is no limit.
    if steps is None or steps == -1 or isinstance(steps, OwnLimit):
        return None
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ConfigError(f"max_episode_steps must be a whole number from 1 up, not {steps!r}.")
    return int(steps)


def _info(outcomes: np.ndarray, valid: np.ndarray | None = None) -> dict[str, Any]:
    """Gymnasium pairs each key with a mask, `_key`, of the environments that have it. By default all do."""
    info = info_columns(outcomes)
    masks = np.empty((len(info), len(outcomes)), bool)
    masks[:] = True if valid is None else valid
    info.update(zip(_mask_names(tuple(info)), masks, strict=True))
    return info


@functools.cache
def _mask_names(names: tuple[str, ...]) -> list[str]:
    return [f"_{name}" for name in names]
