"""The environment that `gym.make` returns: a batch of one."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mavp_gym.envs.common import RENDER_MODES, BaseEnv
from mavp_gym.envs.outer_wrappers import (
    OwnLimit,
    OwnSpec,
    added_attributes,
    attribute_names,
    calling_wrappers,
    follow_limit,
    is_from_library,
)
from mavp_gym.sim.resolve import ConfigSources
from mavp_gym.sim.simulator import info_of


class MAVPEnv(BaseEnv, gym.Env):
    """What `gym.make` returns, inside its wrappers.

    Args:
        env_id: An id such as "MAVPDelivery-v0".
        config: A mapping, a YAML file or a shipped scenario's name, which is laid over the id's defaults. Those of a
            list apply in turn.
        render_mode: "rgb_array", "human" or None.
        **keywords: Config keys, which are laid over `config`. The exceptions are `camera` ("overview", "chase" or
            "onboard") and `render_size` (pixels), which choose 3D pictures.
    """

    metadata = {"render_modes": RENDER_MODES}
    _spec: EnvSpec | None = None
    _checked_names: tuple[list[tuple[str, ...]], bool] | None = None

    def __init__(
        self, env_id: str, config: ConfigSources = None, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._build(env_id, 1, config, render_mode, keywords)
        self.observation_space = self.simulator.observation_space
        self.action_space = self.simulator.action_space
        self._action_shape = self.simulator.action_space.shape
        self._check_assignments()

    @property
    def spec(self) -> EnvSpec | None:
        """Its `max_episode_steps` reports `time_limit`. Registering one would add a wrapper with a fixed limit."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None
        if spec:
            values = {
                field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init
            }
            self._spec = OwnSpec(**values)
            self._spec.max_episode_steps = OwnLimit(self.config.max_steps)

    def get_wrapper_attr(self, name: str) -> Any:
        return self._read(name, [0])[0]

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        self._require_assignable(name)  # else the outermost wrapper would take a misspelt key
        if known := force or self._is_key(name) or hasattr(self, name):
            self._write(name, {0: value})
        return known

    def set_goal(self, goal: Any) -> np.ndarray:
        """Move the running episode's goal, and return the observation that shows it. The jump earns no reward.

        Args:
            goal: In m, of shape (3,).
        """
        return self.simulator.set_goal(goal)[0]

    def _configure(self, changes: Mapping[int, Mapping[str, Any]]) -> None:
        super()._configure(changes)
        if self.spec:
            made = self.spec.kwargs
            kept = {name: made[name] for name in made if name.lower() not in type(self.config).model_fields}
            self.spec = dataclasses.replace(self.spec, kwargs=kept | self._keywords[0])
        for wrapper in calling_wrappers(self)[0]:
            follow_limit(wrapper, OwnLimit(self.config.max_steps), resetting=False)

    def _follow_wrappers(self) -> None:
        wrappers, under_sb3 = calling_wrappers(self)
        # Checking takes longer than a reset, so it is repeated only if a name has changed or was in doubt.
        if (attribute_names(wrappers), under_sb3) != self._checked_names:
            clean = self._check_wrappers(wrappers, under_sb3)
            self._checked_names = (attribute_names(wrappers), under_sb3) if clean else None
        limit = OwnLimit(self.config.max_steps)
        for wrapper in wrappers:
            follow_limit(wrapper, limit, resetting=True)

    def _check_wrappers(self, wrappers: list[gym.Wrapper], under_sb3: bool) -> bool:
        """Apply the config keys that SB3's `set_attr` has left on a wrapper. False if it warns of any other there."""
        clean = True
        for wrapper in wrappers:
            target = under_sb3 and wrapper is wrappers[-1]
            if is_from_library(wrapper):
                if target:
                    self._apply_keys_of(wrapper)
                doubts = {name: self._mistake(name) for name in added_attributes(wrapper)}
            else:  # its `noise` or `goal` may well be its own
                doubts = {
                    name: self._mistake(name) for name in vars(wrapper) if target and self._is_key(name)
                }
            for name, doubt in doubts.items():
                if doubt:
                    owner = type(wrapper).__name__
                    clean = False
                    warnings.warn(
                        f"The attribute {name} of {owner} leaves the config as it is. {doubt}", stacklevel=1
                    )
        return clean

    def _apply_keys_of(self, wrapper: gym.Wrapper) -> None:
        """Move its config keys into the config. All at once, since some are valid only together."""
        names = [name for name in vars(wrapper) if self._is_key(name)]
        if names:
            self.configure(**{name: vars(wrapper).pop(name) for name in names})

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: It decides the whole episode, apart from the actions. With None it is a training seed.
            options: For this episode alone: `quad_position` (m), `quad_velocity` (m/s) and `goal` (m), each of shape
                (3,), and the cable's tilt towards +x and +y as `swing_deg` and `swing_rate_deg` (per second), each of
                shape (2,).

        Returns:
            The observation, float32 of shape (layout.size,), and `info`.
        """
        self._follow_wrappers()
        self._note_wrappers()
        observations, outcomes = self.simulator.reset(None if seed is None else [seed], options)
        super().reset(seed=None if seed is None else int(seed))
        if self.render_mode == "human":
            self._show()
        return observations[0], info_of(outcomes[0])[3]

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Fly one control period.

        Args:
            action: Of shape (n_actions,). Each entry is clipped to [-1, 1], and zero hovers. NaN raises a ValueError.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`.
        """
        observations, outcomes = self.simulator.step(action, self._action_shape, autoreset=False)
        if self.render_mode == "human":
            self._show()
        reward, terminated, truncated, info = info_of(outcomes[0])
        if (terminated or truncated) and not info["is_success"]:
            (info["failure"],) = self.simulator.failures([0])
        return observations[0], reward, terminated, truncated, info

    def render(self) -> Any:
        """With the mode "rgb_array", a uint8 picture of shape (height, width, 3). With "human", it shows a window."""
        if self.render_mode == "human":
            self._show()
        return self._draw() if self.render_mode == "rgb_array" else None

    def close(self) -> None:
        """Release the window and any PyBullet client. Closing twice is harmless."""
        self._release()
