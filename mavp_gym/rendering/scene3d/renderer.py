"""Finished pictures of a snapshot, and what a camera on the drone would sense."""

import dataclasses
import functools
import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from PIL import Image, ImageDraw

from mavp_gym.config import EnvConfig
from mavp_gym.rendering import palette
from mavp_gym.rendering.scene3d import objects
from mavp_gym.rendering.scene3d.cameras import CAMERAS, FAR, NEAR, View, check_camera, check_size, onboard
from mavp_gym.rendering.scene3d.floor import paint_floor
from mavp_gym.rendering.scene3d.scene import RenderScene, SceneObject
from mavp_gym.rendering.solids import SQUARE, Solid, keep_out_zones, obstacles, room_solid
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.world.contact import CABLE_RADIUS

SIZE = (640, 400)
OPACITY = 0.4  # of obstacles, seen from outside the drone, which they would often hide
CABLE_THICKNESS = {"overview": 0.016, "chase": 0.007}  # m, so that each camera shows it
LINE_GRAIN = 0.03  # m; lines are hidden piece by piece


class Renderer:
    """Draws the episodes of one config, from either back end. It holds a PyBullet client until `close`."""

    def __init__(self, config: EnvConfig) -> None:
        self.config = config
        self._render_scene = RenderScene()
        self._last_walls: tuple[bytes, Image.Image, np.ndarray] | None = None

    def close(self) -> None:
        self._render_scene.close()

    def sense(self, snapshot: Snapshot, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The onboard camera's colours, and its depths in metres. It sees only real things, and not the airframe."""
        view = onboard(snapshot, self.config, size[0] / size[1])
        return self._render_onboard(snapshot, view, size)

    def draw(
        self,
        snapshot: Snapshot,
        camera: str = "overview",
        size: tuple[int, int] = SIZE,
        trail: Sequence[Snapshot] = (),
        smooth: bool = True,
    ) -> np.ndarray:
        """An RGB image of `size`, width first. `trail` holds earlier snapshots. Smoothing takes 3 times as long."""
        camera = check_camera(camera)
        (width, height) = check_size(size)
        scale = 1 + smooth
        view = CAMERAS[camera](snapshot, self.config, width / height)
        large = (scale * width, scale * height)
        if camera == "onboard":
            goal = objects.goal(snapshot, self.config)
            image = Image.fromarray(self._render_onboard(snapshot, view, large, goal)[0])
            return np.array(image.reduce(scale))
        scene = [
            *objects.people(snapshot, self.config),
            *objects.hanging(snapshot, CABLE_THICKNESS[camera]),
            *objects.goal(snapshot, self.config),
            *objects.airframes(snapshot),
        ]
        colours, depth = self._render_scene.render(scene, view, large)
        image = paint_floor(snapshot, view, large)
        image.paste(Image.fromarray(colours), mask=Image.fromarray(depth < FAR))
        self._annotate(Overlay(image, depth, view, scale * max(height / SIZE[1], 1)), snapshot, trail)
        if walls := list(objects.walls(snapshot, view.eye)):
            translucent, distance = self._render_walls(walls, view, large)
            opacity = Image.fromarray((distance < depth) * np.uint8(round(255 * OPACITY)))
            image.paste(translucent, mask=opacity)
        return np.array(image.reduce(scale))

    def _render_onboard(
        self, snapshot: Snapshot, view: View, size: tuple[int, int], marks: Iterable[SceneObject] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        scene = [
            *objects.ground(snapshot),
            *objects.people(snapshot, self.config),
            *objects.hanging(snapshot, 2 * CABLE_RADIUS),
            *marks,
            *objects.walls(snapshot, view.eye),
            objects.surroundings(snapshot),
        ]
        colours, depth = self._render_scene.render(scene, view, size)
        return np.where(depth[..., None] < FAR, colours[..., :3], np.array(palette.PAPER, np.uint8)), depth

    def _render_walls(
        self, walls: Sequence[SceneObject], view: View, size: tuple[int, int]
    ) -> tuple[Image.Image, np.ndarray]:
        """Their colours and depths. In most videos neither they nor the camera move, so the last are kept."""
        # Arrays cannot be compared as they are.
        arguments = pickle.dumps((walls, dataclasses.astuple(view), size))
        if not self._last_walls or self._last_walls[0] != arguments:
            colours, depth = self._render_scene.render(walls, view, size)
            self._last_walls = arguments, Image.fromarray(colours), depth
        return self._last_walls[1:]

    def _annotate(self, overlay: "Overlay", snapshot: Snapshot, trail: Sequence[Snapshot]) -> None:
        room = room_solid(snapshot.room)
        for edge in _edges(room):
            overlay.line(edge, palette.GRID, 1)
        for zone in keep_out_zones(snapshot, self.config):
            for height in (0.01, snapshot.quad_position[2]):  # it holds at every height
                overlay.line(zone + np.array([0, 0, height]), palette.KEEP_OUT, 1 if height < 0.02 else 0.5)
        # Translucent faces alone would not show a tunnel.
        boxes = [solid for solid in obstacles(snapshot, room) if solid.shape == "box"]
        aligned = [box for box in boxes if not box.heading]
        for box in boxes:
            for edge in _edges(box):
                keep = None if box.heading else functools.partial(_on_a_corner, aligned, edge)
                overlay.line(edge, palette.FAINT, 1, keep)
        overlay.line(np.array([snapshot.goal, snapshot.goal * [1, 1, 0]]), palette.GOAL, 0.5)
        overlay.dots(snapshot.markers, palette.GOAL, 1.2 if len(snapshot.markers) > 20 else 3)
        for body, colour in (("load_position", palette.LOAD_PLAN), ("quad_position", palette.PLAN)):
            overlay.line(np.array([getattr(past, body) for past in (*trail, snapshot)]), colour, 1.5)


def _edges(box: Solid) -> Iterator[np.ndarray]:
    corners = np.array(list(itertools.product(*zip(box.low, box.high, strict=True))))
    for pair in itertools.combinations(corners, 2):
        if (pair[0] != pair[1]).sum() == 1:
            yield box.centre + (pair - box.centre) @ box.rotation.T


def _on_a_corner(boxes: Sequence[Solid], edge: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points of an edge are not just on a seam between boxes: of the four quadrants, one or three are solid."""
    probes = np.zeros((4, 3))
    probes[:, edge[0] == edge[1]] = 1e-3 * SQUARE
    around = (points + 1e-4 * (edge.mean(axis=0) - points))[:, None] + probes  # its ends, just inside
    solid = np.any([((box.low < around) & (around < box.high)).all(axis=2) for box in boxes], axis=0)
    return solid.sum(axis=1) % 2 == 1


class Overlay:
    """Lines and dots in space, hidden by what is in front of them. PyBullet draws its own only in a window."""

    def __init__(self, image: Image.Image, depth: np.ndarray, view: View, scale: float) -> None:
        self._draw = ImageDraw.Draw(image)
        self._size = image.size
        self._depth = depth
        self._view = view
        self._scale = scale

    def _visible(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pixels, depths = self._view.project(points, self._size)
        inside = (depths > NEAR) & ((pixels >= 0) & (pixels < self._size)).all(axis=1)
        column, row = np.where(inside[:, None], pixels, 0).astype(int).T
        return pixels, inside & (depths < self._depth[row, column] + LINE_GRAIN)

    def line(
        self,
        points: np.ndarray,
        colour: palette.Colour,
        width: float,
        keep: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
        places = np.union1d(along, np.linspace(0, along[-1], min(int(along[-1] / LINE_GRAIN), 4000) + 1))
        points = np.transpose([np.interp(places, along, axis) for axis in points.T])
        pixels, visible = self._visible(points)
        if keep:
            visible &= keep(points)
        for first, end in np.flatnonzero(np.diff(visible, prepend=False, append=False)).reshape(-1, 2):
            self._draw.line(pixels[first:end].ravel().tolist(), colour, max(round(width * self._scale), 1))

    def dots(self, points: np.ndarray, colour: palette.Colour, radius: float) -> None:
        pixels, visible = self._visible(points)
        for pixel in pixels[visible]:
            self._draw.ellipse([*(pixel - radius * self._scale), *(pixel + radius * self._scale)], colour)
