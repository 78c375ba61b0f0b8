"""What `render` draws and shows. Pillow, PyBullet and tkinter are imported only once they are needed."""

import collections
from typing import TYPE_CHECKING, Any

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.sim.snapshot import Snapshot

if TYPE_CHECKING:
    from mavp_gym.rendering.scene3d.renderer import Renderer
    from mavp_gym.rendering.window import Window


class Viewer:
    """Without a camera, the native back end is drawn as a diagram, and PyBullet's is seen from the overview camera."""

    def __init__(self, title: str, config: EnvConfig, camera: Any, size: Any) -> None:
        self._title = title
        self._window: Window | None = None
        self._renderer: Renderer | None = None
        self._trails: dict[int, collections.deque[Snapshot]] = {}
        if camera is not None or config.backend == "pybullet":
            from mavp_gym.rendering.scene3d import cameras, renderer

            self._renderer = renderer.Renderer(config)
            self._camera = cameras.check_camera("overview" if camera is None else camera)
            self._size = cameras.check_size(renderer.SIZE if size is None else size)
        elif size is not None:
            raise ConfigError(
                'render_size is for the 3D cameras: give one as well, such as camera="overview".'
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def draw(self, snapshot: Snapshot, index: int = 0, smooth: bool = True) -> np.ndarray:
        if self._renderer is None:
            from mavp_gym.rendering.frame import draw_frame

            return draw_frame(snapshot, snapshot.config)
        self._renderer.config = snapshot.config
        return self._renderer.draw(snapshot, self._camera, self._size, self._trail(snapshot, index), smooth)

    def show(self, snapshot: Snapshot) -> None:
        from mavp_gym.rendering.window import Window

        self._window = self._window or Window(self._title, snapshot.config.control_period)
        self._window.show(self.draw(snapshot, smooth=False))

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
        if self._window is not None:
            self._window.close()
            self._window = None

    def _trail(self, snapshot: Snapshot, index: int) -> list[Snapshot]:
        """What was drawn of this episode lately. Stepping records nothing, so that it stays fast."""
        from mavp_gym.rendering.animation import TRAIL_TIME

        trail = self._trails.setdefault(index, collections.deque())
        while trail and (trail[-1].seed != snapshot.seed or trail[-1].time >= snapshot.time):
            trail.pop()
        while trail and trail[0].time < snapshot.time - TRAIL_TIME:
            trail.popleft()
        earlier = list(trail)
        trail.append(snapshot)
        return earlier
