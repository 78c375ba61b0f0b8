"""A snapshot's obstacles as the shapes that pictures draw."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.world.building import WALL_THICKNESS
from mavp_gym.world.replay import ENTRY_DISTANCE

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
ROTORS = np.c_[SQUARE, np.zeros(4)] / np.sqrt(2)  # their directions from the airframe's centre


@dataclass(frozen=True)
class Solid:
    """A shape that fills the box from `low` to `high`, and is then turned. A cylinder is upright."""

    shape: Literal["box", "cylinder", "sphere"]
    low: np.ndarray
    high: np.ndarray
    heading: float = 0.0  # rad, about the vertical through its centre

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def rotation(self) -> np.ndarray:
        """The matrix from its own axes to the world's."""
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and the high corner of the box along the world's axes that holds it."""
        if not self.heading:
            return self.low, self.high
        half = np.abs(self.rotation) @ (self.high - self.low) / 2
        return self.centre - half, self.centre + half

    def footprint(self) -> np.ndarray:
        """Its outline from above, anticlockwise."""
        unit = SQUARE if self.shape == "box" else circle(20)[:-1, :2]
        return self.centre[:2] + (unit * (self.high - self.low)[:2] / 2) @ self.rotation[:2, :2].T

    def spans(self, point: np.ndarray, axis: int) -> bool:
        low, high = self.bounds
        return bool(low[axis] <= point[axis] <= high[axis])


@functools.cache
def circle(sides: int) -> np.ndarray:
    """A closed unit circle in the plane z = 0. It is read-only."""
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    points = np.c_[np.cos(angles), np.sin(angles), np.zeros(sides + 1)]
    points.flags.writeable = False
    return points


def people(snapshot: Snapshot) -> list[Solid]:
    shape = snapshot.config.people.shape
    pairs = zip(snapshot.humans, snapshot.human_sizes, strict=True)
    return [Solid(shape, centre - size / 2, centre + size / 2) for centre, size in pairs]


def keep_out_zones(snapshot: Snapshot, config: EnvConfig) -> list[np.ndarray]:
    """Each person's zone as a closed outline on the floor (points x 3). Empty without `keep_out`."""
    if config.keep_out is None:
        return []
    quarters = np.array([circle(16)[first : first + 5, :2] for first in (8, 12, 0, 4)])
    zones = []
    for person in people(snapshot):
        half = (person.high - person.low)[:2] / 2
        rounding = half[0] if person.shape == "cylinder" else 0.0
        corners = SQUARE[:, None] * (half - rounding) + (rounding + config.keep_out) * quarters
        outline = person.centre[:2] + corners.reshape(-1, 2)
        zones.append(np.c_[np.vstack([outline, outline[0]]), np.zeros(len(outline) + 1)])
    return zones


def outer_walls(snapshot: Snapshot, eye: np.ndarray) -> list[Solid]:
    """Those that do not hide the room from `eye`. There are none where people cross the room's sides."""
    room = room_solid(snapshot.room)
    walls = []
    for axis, side in itertools.product(range(2), (-1, 1)) if snapshot.config.has_walls else ():
        low, high = room.low.copy(), room.high.copy()
        low[axis], high[axis] = sorted(side * (room.high[axis] + np.array([0, WALL_THICKNESS])))
        if side * eye[axis] < room.high[axis]:
            walls.append(Solid("box", low, high))
    return walls


def floor_size(snapshot: Snapshot) -> np.ndarray:
    """Its length and width. Where people leave the space in which the drone flies, the floor goes with them."""
    config = snapshot.config
    sizes = [snapshot.room[:2]]
    if not config.has_walls:
        sizes += [2 * np.abs(walker.path).max(axis=0) + 1 for walker in config.walkers.values()]
        sizes += [np.add(config.people.area, 1)] if config.n_humans else []
        sizes += [snapshot.room[:2] + 2 * ENTRY_DISTANCE] if config.tracks else []
    return np.max(sizes, axis=0)


def room_solid(room: Sequence[float] | np.ndarray) -> Solid:
    high = np.array([room[0] / 2, room[1] / 2, room[2]])
    return Solid("box", high * [-1, -1, 0], high)


def window(room: Solid, point: np.ndarray, size: Sequence[float]) -> Solid:
    """The part of the room, of at most `size`, that is as nearly centred on `point` as it can be."""
    half = np.minimum(size, room.high - room.low) / 2
    centre = np.clip(point, room.low + half, room.high - half)
    return Solid("box", centre - half, centre + half)


def obstacles(snapshot: Snapshot, room: Solid) -> list[Solid]:
    """All but the people. Walls are cut off where they leave the room, as they would hide the rest."""
    solids = []
    for centre, size, (girth, radius), heading in zip(
        snapshot.boxes, snapshot.box_sizes, snapshot.box_rounding, snapshot.box_headings, strict=True
    ):
        low, high = centre - size / 2, centre + size / 2
        if radius > 0.45 * size.max():
            solids.append(Solid("sphere", low, high))
        elif girth + radius > 0.45 * size[:2].max():
            low[2] = max(low[2], 0)
            high[2] = min(high[2], room.high[2])
            solids.append(Solid("cylinder", low, high))
        elif heading:
            solids.append(Solid("box", low, high, heading))
        else:
            solids.append(Solid("box", np.maximum(low, room.low), np.minimum(high, room.high)))
    return [solid for solid in solids if (solid.low < solid.high).all()]
