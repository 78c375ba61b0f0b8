"""Meshes in a PyBullet client, and its software renderer, which needs neither a display nor a graphics card."""

import collections
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.bullet.client import Client
from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.rendering.palette import Colour
from mavp_gym.rendering.scene3d.cameras import FAR, NEAR, View
from mavp_gym.rendering.scene3d.meshes import Mesh, Triple, box

HIDDEN = (0.0, 0.0, -1e4)  # where bodies wait while they are not needed
UNTURNED = (0.0, 0.0, 0.0, 1.0)
MAX_IDLE = 300  # PyBullet never frees a shape, so beyond this many unused ones the client is replaced
LIGHT = (-0.35, -0.5, 0.8)
AMBIENT = 0.62
DIFFUSE = 0.42
UPWARD_BRIGHTNESS = AMBIENT + DIFFUSE * LIGHT[2] / math.hypot(*LIGHT)  # of a level surface


class SceneObject(NamedTuple):
    """The mesh `shape(*size)`, somewhere."""

    shape: Callable[..., Mesh]
    size: tuple[float, ...]
    colour: Colour
    position: Triple
    rotation: np.ndarray | None = None


class RenderScene:
    """A picture depends on the objects given for it alone. Bodies are kept from one to the next, for speed."""

    def __init__(self) -> None:
        self._client: Client | None = None
        self._bodies: dict[Any, list[int]] = collections.defaultdict(list)
        self._shown: set[int] = set()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None
        self._bodies.clear()
        self._shown.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return RenderScene, ()

    def render(
        self, objects: Sequence[SceneObject], view: View, size: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """RGBA colours, and metres along the optical axis, which are FAR where there is nothing."""
        if sum(map(len, self._bodies.values())) > len(objects) + MAX_IDLE:
            self.close()
        self._client = self._client or Client()
        client = self._client.id
        (width, height) = size
        self._arrange(objects, client)
        _, _, colours, buffer, _ = pb.getCameraImage(
            width,
            height,
            pb.computeViewMatrix(view.eye, view.eye + view.forward, view.up),
            pb.computeProjectionMatrixFOV(view.angle_deg, width / height, NEAR, FAR),
            lightDirection=LIGHT,
            lightAmbientCoeff=AMBIENT,
            lightDiffuseCoeff=DIFFUSE,
            lightSpecularCoeff=0.0,
            flags=pb.ER_NO_SEGMENTATION_MASK,
            renderer=pb.ER_TINY_RENDERER,
            physicsClientId=client,
        )
        buffer = np.asarray(buffer, np.float32).reshape(height, width)
        depth = np.minimum(NEAR / (1 - buffer + buffer * (NEAR / FAR)), FAR)
        depth[~(buffer < 1 - 1e-6)] = FAR  # also NaN, which a corner right beside the eye can give
        return np.asarray(colours, np.uint8).reshape(height, width, 4), depth

    def _arrange(self, objects: Sequence[SceneObject], client: int) -> None:
        used: collections.Counter[Any] = collections.Counter()
        rotations = [np.eye(3) if item.rotation is None else item.rotation for item in objects]
        shown = set()
        for item, turn in zip(objects, Rotation.from_matrix(rotations).as_quat().tolist(), strict=True):
            kind = item.shape, item.size, item.colour
            bodies = self._bodies[kind]
            if used[kind] == len(bodies):
                bodies.append(_create(item, client))
            pb.resetBasePositionAndOrientation(bodies[used[kind]], list(item.position), turn, client)
            shown.add(bodies[used[kind]])
            used[kind] += 1
        for body in self._shown - shown:
            pb.resetBasePositionAndOrientation(body, HIDDEN, UNTURNED, client)
        self._shown = shown


@functools.cache
def _lists(shape: Callable[..., Mesh], size: tuple[float, ...]) -> dict[str, list[Any]]:
    """PyBullet never lets go of the lists that make a mesh, so it is given the same ones every time."""
    corners, normals = (part.reshape(-1, 3).tolist() for part in shape(*size))
    count = len(corners)
    return {"vertices": corners, "indices": list(range(count)), "normals": normals, "uvs": [(0, 0)] * count}


def _create(item: SceneObject, client: int) -> int:
    # Boxes come in ever new sizes, so they are all one cube, stretched.
    size, scale = ((1, 1, 1), item.size) if item.shape is box else (item.size, (1, 1, 1))
    shape = pb.createVisualShape(
        pb.GEOM_MESH,
        **_lists(item.shape, size),
        meshScale=scale,
        rgbaColor=[*(part / 255 for part in item.colour), 1],
        physicsClientId=client,
    )
    return pb.createMultiBody(0, baseVisualShapeIndex=shape, physicsClientId=client)
