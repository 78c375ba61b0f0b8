"""Opt-in wrappers that add an onboard camera's images to the observation. They need the `bullet` extra."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from mavp_gym.envs.access import camera_snapshot
from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.envs.vector import MAVPVectorEnv, map_final_observations
from mavp_gym.errors import ConfigError
from mavp_gym.rendering.scene3d.cameras import check_size
from mavp_gym.rendering.scene3d.renderer import Renderer
from mavp_gym.sim.snapshot import Snapshot

__all__ = ["OnboardImages", "VectorOnboardImages"]

KINDS = {"rgb": ("rgb",), "depth": ("depth",), "rgbd": ("rgb", "depth")}
MAX_DEPTH = 10.0  # m; what is further away reads as this


class _Camera:
    def __init__(self, env: AnyEnv, state: gym.Space, kind: str, size: tuple[int, int]) -> None:
        if not isinstance(kind, str) or kind.lower() not in KINDS:
            raise ConfigError(f"kind is {kind!r}, and must be one of {', '.join(KINDS)}.")
        self.names = KINDS[kind.lower()]
        self.size = check_size(size)
        self.renderer = Renderer(unwrap(env).config)
        width, height = self.size
        spaces: dict[str, gym.Space] = {
            "rgb": gym.spaces.Box(0, 255, (height, width, 3), np.uint8),
            "depth": gym.spaces.Box(0, MAX_DEPTH, (height, width, 1), np.float32),
        }
        self.space = gym.spaces.Dict({"state": state, **{name: spaces[name] for name in self.names}})

    def look(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        self.renderer.config = snapshot.config
        colours, depth = self.renderer.sense(snapshot, self.size)
        images = {"rgb": colours, "depth": np.minimum(depth, np.float32(MAX_DEPTH))[..., None]}
        return {name: images[name] for name in self.names}


class OnboardImages(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """The observation becomes a dict: "state" as before, and "rgb", "depth" in metres, or both for "rgbd".

    It works with either back end. In a policy that is being evaluated,
    `observation(raw)` adds the pictures of the episode that is flown.

    Args:
        env: A single environment.
        kind: "rgb", "depth" or "rgbd".
        size: The width and the height of a picture, in pixels.
    """

    def __init__(self, env: gym.Env, kind: str = "rgb", size: tuple[int, int] = (64, 64)) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, kind=kind, size=size)
        gym.ObservationWrapper.__init__(self, env)
        self._camera = _Camera(env, env.observation_space, kind, size)
        self.observation_space = self._camera.space

    def observation(self, observation: Any) -> dict[str, Any]:
        return {"state": observation, **self._camera.look(camera_snapshot(unwrap(self.env)))}

    def close(self) -> None:
        self._camera.renderer.close()
        super().close()


class VectorOnboardImages(VectorWrapper):
    """`OnboardImages` for a batch from `gym.make_vec`.

    Args:
        env: The batch. Its autoreset mode cannot be "SameStep".
        kind: "rgb", "depth" or "rgbd".
        size: The width and the height of a picture, in pixels.
    """

    def __init__(self, env: VectorEnv, kind: str = "rgb", size: tuple[int, int] = (64, 64)) -> None:
        super().__init__(env)
        self._camera = _Camera(env, env.single_observation_space, kind, size)
        if unwrap(env) is not env.unwrapped:
            raise ConfigError("This batch is made of single environments: wrap each in OnboardImages.")
        self._base = cast(MAVPVectorEnv, env.unwrapped)
        self._base.final_snapshots = {}
        self.single_observation_space = self._camera.space
        self.observation_space = batch_space(self._camera.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._add_images(observations), info

    def step(self, actions: Any) -> Any:
        observations, *rest, info = self.env.step(actions)
        return self._add_images(observations), *rest, map_final_observations(info, self._add_last_images)

    def close(self, **kwargs: Any) -> None:
        self._camera.renderer.close()
        super().close(**kwargs)

    def _add_last_images(self, row: int, observation: Any) -> dict[str, Any]:
        assert self._base.final_snapshots is not None
        return {"state": observation, **self._camera.look(self._base.final_snapshots[row])}

    def _add_images(self, observations: Any) -> dict[str, Any]:
        rows = [self._camera.look(camera_snapshot(self._base, index)) for index in range(self.num_envs)]
        images = {name: np.stack([row[name] for row in rows]) for name in self._camera.names}
        return {"state": observations, **images}
