"""What a snapshot holds, as objects of the sizes that its config gives."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.rendering import palette
from mavp_gym.rendering.cables import cable_curve
from mavp_gym.rendering.scene3d import floor
from mavp_gym.rendering.scene3d.meshes import Mesh, box, capsule, cylinder, disc, join, ring, sphere
from mavp_gym.rendering.scene3d.scene import SceneObject
from mavp_gym.rendering.solids import ROTORS, obstacles, outer_walls, room_solid
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe, Gripper, Load, cables_of

SHADOW = (196, 201, 209)
TROUSERS = (78, 88, 110)
SKIN = (226, 200, 178)
STATURE = (0.4, 0.4, 1.8)  # m, the figure's size as it is modelled
STRIDE_RATE = 5.5  # rad/s
HIP = 0.92  # m above the floor
SHOULDER = 1.42


def _about(axis: int, angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], (axis, axis), (0, 1))


def _shadow(position: np.ndarray, radius: float) -> SceneObject:
    """It tells height from distance. Cast shadows would double the renderer's time."""
    return SceneObject(disc, (radius,), SHADOW, (position[0], position[1], 0.006))


def _floor(x: float, y: float, parity: float) -> Mesh:
    square = disc(math.sqrt(0.5), sides=4).turned(_about(2, math.pi / 4))
    pieces = []
    for west, east, south, north in floor.tiles(x, y, parity):
        centre = (west + east) / 2, (south + north) / 2, 0
        pieces.append(square.scaled((east - west, north - south, 1)).moved(centre))
    return join(*pieces)


def ground(snapshot: Snapshot) -> Iterator[SceneObject]:
    """The room's floor, for a camera that senses its depth."""
    for parity, colour in enumerate(floor.TILE_COLOURS):
        yield SceneObject(_floor, (*floor.tiled_size(snapshot), parity), colour, (0, 0, 0))


def surroundings(snapshot: Snapshot) -> SceneObject:
    """The floor beyond the room, on which people walk too."""
    return SceneObject(disc, (40.0, 0.0, 8), palette.GRID, (*snapshot.quad_position[:2].round(), -0.005))


def walls(snapshot: Snapshot, eye: np.ndarray) -> Iterator[SceneObject]:
    """The obstacles, and those outer walls that do not hide the room from `eye`."""
    for wall in outer_walls(snapshot, eye):
        yield SceneObject(box, tuple((wall.high - wall.low).round(2).tolist()), palette.GRID, wall.centre)
    for solid in obstacles(snapshot, room_solid(snapshot.room)):
        x, y, z = np.maximum(solid.high - solid.low, 1e-4).round(4).tolist()
        if solid.shape == "box":
            yield SceneObject(box, (x, y, z), palette.OBSTACLE, solid.centre, solid.rotation)
        elif solid.shape == "cylinder":
            yield SceneObject(cylinder, (_drawn_size(x / 2), z), palette.OBSTACLE, solid.centre)
        else:
            yield SceneObject(sphere, (x / 2,), palette.OBSTACLE, solid.centre)


def goal(snapshot: Snapshot, config: EnvConfig) -> Iterator[SceneObject]:
    radius = getattr(config, "goal_radius", 0.1)
    (x, y, z) = snapshot.goal
    yield SceneObject(sphere, (0.035,), palette.GOAL, snapshot.goal)
    yield SceneObject(ring, (radius, 0.018, 32), palette.GOAL, (x, y, max(z, 0.01)))


def _frame(radius: float) -> Mesh:
    arm = box(1.28 * radius, 0.09 * radius, 0.06 * radius)
    motors = [cylinder(0.07 * radius, 0.2 * radius, 8).moved(0.64 * radius * hub) for hub in ROTORS]
    hull = sphere(radius, 12).scaled((0.42, 0.22, 0.17))
    return join(hull, *(arm.turned(_about(2, turn * math.pi / 4)) for turn in (1, -1)), *motors)


def _guards(radius: float) -> Mesh:
    guard = ring(0.33 * radius, 0.075 * radius, 16)
    return join(*(guard.moved(radius * (0.64 * hub + [0, 0, 0.1])) for hub in ROTORS))


def airframes(snapshot: Snapshot) -> Iterator[SceneObject]:
    for body in snapshot.geometry.values():
        if isinstance(body, Airframe):
            yield from _airframe(body, snapshot.time)


def _drawn_size(radius: float) -> float:
    """PyBullet keeps each mesh for good, so randomised sizes are rounded to a few."""
    return float(f"{radius:.2g}")


def _airframe(body: Airframe, time: float) -> Iterator[SceneObject]:
    quad = body.position
    rotation = body.rotation
    radius = _drawn_size(body.radius)
    yield SceneObject(_frame, (radius,), palette.INK, quad, rotation)
    yield SceneObject(_guards, (radius,), palette.QUAD, quad, rotation)
    for index, hub in enumerate(ROTORS):
        centre = quad + rotation @ (radius * (0.64 * hub + [0, 0, 0.12]))
        spin = rotation @ _about(2, (-1) ** index * 21 * time + index)
        yield SceneObject(box, (0.58 * radius, 0.09 * radius, 0.02 * radius), palette.PLAN, centre, spin)


def hanging(snapshot: Snapshot, thickness: float) -> Iterator[SceneObject]:
    """The cables, what is on them, and the shadows."""
    for cable in cables_of(snapshot.geometry).values():
        for a, b in itertools.pairwise(cable_curve(snapshot.geometry, cable)):
            x, y, z = b - a
            along = _about(2, math.atan2(y, x)) @ _about(1, math.atan2(math.hypot(x, y), z))
            length = round(math.dist(a, b) + 0.005, 2)
            yield SceneObject(cylinder, (thickness / 2, length, 6), palette.INK, (a + b) / 2, along)
    for body in snapshot.geometry.values():
        if isinstance(body, Airframe):
            yield _shadow(body.position, 0.8 * _drawn_size(body.radius))
        elif isinstance(body, Gripper):
            yield SceneObject(sphere, (0.55 * _drawn_size(body.radius),), palette.INK, body.position)
        elif isinstance(body, Load):
            yield SceneObject(sphere, (_drawn_size(body.radius),), palette.LOAD, body.position)
            yield _shadow(body.position, _drawn_size(body.radius))


def _trunk(*scale: float) -> Mesh:
    return capsule(0.15, 0.36, 16).scaled((0.72, 1, 1)).moved((0, 0, 1.19)).scaled(scale)


def _head(*scale: float) -> Mesh:
    return join(sphere(0.11, 16).moved((0.01, 0, 1.69)), cylinder(0.045, 0.12, 8).moved((0, 0, 1.55))).scaled(
        scale
    )


def _limb(radius: float, length: float, *scale: float) -> Mesh:
    """It hangs from its joint."""
    return capsule(radius, length - radius, 8).moved((0, 0, (radius - length) / 2)).scaled(scale)


def people(snapshot: Snapshot, config: EnvConfig) -> Iterator[SceneObject]:
    """Walking figures, as wide and as tall as the shapes that collisions use."""
    scales = snapshot.human_sizes / STATURE
    if any(config.people.size_drop):  # as in `_drawn_size`
        scales = np.ceil(20 * scales) / 20
    for index, (centre, velocity) in enumerate(zip(snapshot.humans, snapshot.human_velocities, strict=True)):
        scale = tuple(scales[index].tolist())
        feet = centre * [1, 1, 0]
        facing = _about(2, math.atan2(velocity[1] - 0.03, velocity[0]))  # at rest, south
        stride = 0.3 * min(math.hypot(*velocity), 1.3) * math.sin(STRIDE_RATE * snapshot.time + 2.4 * index)
        yield _shadow(feet, 0.24 * scale[0])
        yield SceneObject(_trunk, scale, palette.PERSON, feet, facing)
        yield SceneObject(_head, scale, SKIN, feet, facing)
        for side in (1, -1):
            for size, colour, joint, swing in (
                ((0.07, HIP), TROUSERS, (0, 0.075 * side, HIP), side * stride),
                ((0.042, 0.62), palette.PERSON, (0, 0.165 * side, SHOULDER), -side * stride),
            ):
                place = feet + facing @ np.multiply(joint, scale)
                yield SceneObject(_limb, (*size, *scale), colour, place, facing @ _about(1, swing))
