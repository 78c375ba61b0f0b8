"""A snapshot's obstacles as the shapes that pictures draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.sim.snapshot import Snapshot

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
ROTORS = np.c_[SQUARE, np.zeros(4)] / np.sqrt(2)  # their directions from the airframe's centre


@dataclass(frozen=True)
class Solid:
    """A shape that fills the box from `low` to `high`. A cylinder is upright."""

    shape: Literal["box", "cylinder", "sphere"]
    low: np.ndarray
    high: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2

    def footprint(self) -> np.ndarray:
        """Its outline from above, anticlockwise."""
        unit = SQUARE if self.shape == "box" else circle(20)[:-1, :2]
        return self.centre[:2] + unit * (self.high - self.low)[:2] / 2

    def spans(self, point: np.ndarray, axis: int) -> bool:
        return bool(self.low[axis] <= point[axis] <= self.high[axis])


def circle(sides: int) -> np.ndarray:
    """A closed unit circle in the plane z = 0."""
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    return np.c_[np.cos(angles), np.sin(angles), np.zeros(sides + 1)]


def keep_out_zones(snapshot: Snapshot, config: EnvConfig) -> np.ndarray:
    """Each person's zone as a closed outline on the floor: people x points x 3. Empty without `keep_out`."""
    quarters = np.array([circle(16)[first : first + 5, :2] for first in (8, 12, 0, 4)])
    outline = (SQUARE[:, None] * config.people.size[:2] / 2 + (config.keep_out or 0) * quarters).reshape(
        -1, 2
    )
    centres = snapshot.humans[: 0 if config.keep_out is None else None] * [1, 1, 0]
    return centres[:, None] + np.pad([*outline, outline[0]], ((0, 0), (0, 1)))


def room_solid(room: tuple[float, float, float]) -> Solid:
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
    for centre, size, (girth, radius) in zip(
        snapshot.boxes, snapshot.box_sizes, snapshot.box_rounding, strict=True
    ):
        low, high = centre - size / 2, centre + size / 2
        if radius > 0.45 * size.max():
            solids.append(Solid("sphere", low, high))
        elif girth + radius > 0.45 * size[:2].max():
            low[2], high[2] = max(low[2], 0), min(high[2], room.high[2])
            solids.append(Solid("cylinder", low, high))
        else:
            solids.append(Solid("box", np.maximum(low, room.low), np.minimum(high, room.high)))
    return [solid for solid in solids if (solid.low < solid.high).all()]
