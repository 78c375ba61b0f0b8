"""What the single and the vector environment share."""

from typing import Any

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.envs.viewer import Viewer
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.schema import Source
from mavp_gym.sim.resolve import resolve
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.tasks.base import Task

RENDER_MODES = ["rgb_array", "human"]


class BaseEnv:
    env_id: str
    task: Task
    config: EnvConfig  # checked and frozen
    layout: Layout  # names the slices of an observation
    simulator: Simulator
    metadata: dict[str, Any]
    render_mode: str | None

    def _build(
        self,
        env_id: str,
        count: int,
        config: Source | None,
        render_mode: str | None,
        keywords: dict[str, Any],
    ) -> None:
        if render_mode not in (None, *RENDER_MODES):
            raise ConfigError(f"render_mode is {render_mode!r}, and must be one of {RENDER_MODES} or None.")
        keywords = dict(keywords)
        camera, size = keywords.pop("camera", None), keywords.pop("render_size", None)
        threads = keywords.pop("threads", 1)  # not part of the config, since it changes no result
        self.simulator = Simulator(*resolve(env_id, config, keywords), count, threads)
        self.env_id, self.render_mode = env_id, render_mode
        self.task, self.config, self.layout = (
            self.simulator.task,
            self.simulator.config,
            self.simulator.layout,
        )
        self.metadata = {**self.metadata, "render_fps": 1 / self.config.control_period}
        self._viewer = Viewer(env_id, self.config, camera, size)

    def snapshot(self, index: int = 0) -> Snapshot:
        """The true state, of the episode with this index in a batch."""
        return self.simulator.snapshot(index)

    def _draw(self, index: int = 0) -> np.ndarray:
        return self._viewer.draw(self.snapshot(index), index)

    def _show(self) -> None:
        self._viewer.show(self.snapshot())

    def _release(self) -> None:
        self._viewer.close()
        self.simulator.close()
