"""The native batch as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from mavp_gym.agents.sb3_internals import BaseVecEnv
from mavp_gym.envs.common import RENDER_MODES, BaseEnv
from mavp_gym.sim.resolve import ConfigSources
from mavp_gym.sim.seeds import training_seeds
from mavp_gym.sim.simulator import failed_rows, info_columns


class WholeBatch(BaseVecEnv):
    """A `VecEnv` with no environments inside it, so that all of them share each attribute."""

    render_mode: str | None = None

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._rows(indices)) != set(range(self.num_envs)):
            raise ValueError(
                f"The environments of a native batch share {attr_name!r}: set it for all of them."
            )
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        if method_name != "snapshot":
            raise AttributeError(f"The environments of a native batch have no method {method_name!r}.")
        return [getattr(self, method_name)(index) for index in self._rows(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._rows(indices)]


class MAVPVecEnv(BaseEnv, WholeBatch):
    """Episodes take their seeds from the training range. A finished one's `info` has an "episode" entry."""

    metadata = {"render_modes": RENDER_MODES}

    def __init__(
        self,
        env_id: str,
        n_envs: int = 1,
        config: ConfigSources = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._build(env_id, n_envs, config, render_mode, keywords)
        metadata = self.metadata
        WholeBatch.__init__(self, n_envs, self.simulator.observation_space, self.simulator.action_space)
        self.metadata = metadata
        self._shape = (n_envs, *self.simulator.action_space.shape)
        self._returns = np.zeros(n_envs)
        self._began = time.time()
        self._check_assignments()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._set_pending_seeds(training_seeds(seed, self.num_envs))
        return self._pending_seeds

    def reset(self) -> np.ndarray:
        asked = self._take_pending_options()  # first, so that bad options spoil one call only
        if any(options.keys() != asked[0].keys() for options in asked):
            raise ValueError("Every environment of the batch must be given the same option names.")
        options = {name: [own[name] for own in asked] for name in asked[0]}
        self._note_wrappers()
        observations, outcomes = self.simulator.reset(self._pending_seeds, options)
        self._set_pending_seeds([None] * self.num_envs)
        self.reset_infos = _infos(outcomes)
        self._returns[:] = 0
        return observations

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, outcomes = self.simulator.step(self._actions, self._shape, autoreset=False)
        infos = _infos(outcomes, **{"TimeLimit.truncated": outcomes["truncated"]})
        self._returns += outcomes["reward"]
        ended = outcomes["terminated"] | outcomes["truncated"]
        if ended.any():
            rows = np.flatnonzero(ended)
            steps = self.simulator.episodes["steps"][ended].tolist()
            failed = failed_rows(ended, outcomes)
            for row, failure in zip(failed, self.simulator.failures(failed), strict=True):
                infos[row]["failure"] = failure
            last = observations
            elapsed = time.time() - self._began
            observations, fresh = self.simulator.reset(mask=ended)
            for row, length, info in zip(rows, steps, _infos(fresh[ended]), strict=True):
                infos[row]["terminal_observation"] = last[row].copy()
                infos[row]["episode"] = {"r": float(self._returns[row]), "l": length, "t": elapsed}
                self.reset_infos[row] = info
            self._returns[ended] = 0
        if self.render_mode == "human":
            self._show()
        return observations, outcomes["reward"].astype(np.float32), ended, infos

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._read(attr_name, self._rows(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._write(attr_name, dict.fromkeys(self._rows(indices), value))

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        """The single environment's methods that make sense for a row of the batch."""
        rows = self._rows(indices)
        match method_name:
            case "set_goal":
                (goal,) = [*args, *kwargs.values()]
                return list(self.simulator.set_goal(goal, np.isin(range(self.num_envs), rows))[rows])
            case "configure":
                self._configure(dict.fromkeys(rows, kwargs))
                return [None] * len(rows)
            case "set_wrapper_attr":
                self.set_attr(args[0], args[1], rows)
                return [True] * len(rows)
            case "get_wrapper_attr":
                return self.get_attr(args[0], rows)
        return super().env_method(method_name, *args, indices=rows, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """It does a `Monitor`'s work, so `evaluate_policy` may read returns that no wrapper has changed."""
        return [wrapper_class is Monitor for _ in self._rows(indices)]

    def get_images(self) -> Sequence[np.ndarray]:
        return [self._draw(index) for index in range(self.num_envs)]

    def render(self, mode: str | None = None) -> np.ndarray | None:
        if self.render_mode == "human":
            self._show()
            return None
        return super().render(mode)

    def close(self) -> None:
        self._release()


def _infos(outcomes: np.ndarray, **more: np.ndarray) -> list[dict[str, Any]]:
    columns = info_columns(outcomes) | more
    names = tuple(columns)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(names, row, strict=False)) for row in rows]
