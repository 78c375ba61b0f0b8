"""What stands in a generated room. Each piece leaves the vehicle a way past it, over it or through it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

SPACING = 1.8  # m along the room for each piece
END_SPACE = 1.5  # m that are free of them at each end
MIN_GAP = 1.0  # m that every box leaves on one side
LARGEST_BOX = 1.0, 3.5  # m, along the room and across it
DOOR_WIDTHS = (0.9, 1.6)  # m
DOOR_HEIGHTS = (1.9, 2.2)  # m
TABLE_HEIGHTS = 0.4, 1.2  # m
OVERHEAD = 0.55  # m that a table leaves below the ceiling, beside the cable's length

Keys = dict[str, Any]  # of a config


@dataclass(frozen=True)
class Place:
    """A stretch of the room, for one piece."""

    name: str
    x: float  # m, of its middle
    jitter: float  # m by which each episode may shift the piece along the room
    room: list[float]
    cable: float  # m, at its longest


def upright_box(x: float, y: float, size: list[float], **more: Any) -> Keys:
    return {"center": [x, y, size[2] / 2], "size": size, **more}


def table_height(room: list[float], cable: float, random: np.random.Generator) -> float:
    return max(min(random.uniform(*TABLE_HEIGHTS), room[2] - cable - OVERHEAD), 0.1)


def draw_box(place: Place, random: np.random.Generator) -> Keys:
    """A pillar, a shelf or a crate, anywhere across the room."""
    _, breadth, ceiling = place.room
    if breadth <= 2 * MIN_GAP + 0.3:
        return {}
    length = random.uniform(0.2, LARGEST_BOX[0])
    width = random.uniform(0.2, min(breadth - 2 * MIN_GAP, LARGEST_BOX[1]))
    height = min(random.uniform(0.5, 1.6 * ceiling), ceiling)
    jitter = [place.jitter, (breadth - width) / 2, 0]
    return {"boxes": {place.name: upright_box(place.x, 0, [length, width, height], jitter=jitter)}}


def draw_table(place: Place, random: np.random.Generator) -> Keys:
    """It may reach from wall to wall."""
    breadth = place.room[1]
    width = min(random.uniform(0.8, 4.0), breadth)
    size = [random.uniform(0.3, 1.3), width, table_height(place.room, place.cable, random)]
    jitter = [place.jitter, min(breadth - width, 2) / 2, 0]
    return {"boxes": {place.name: upright_box(place.x, 0, size, jitter=jitter)}}


def draw_partition(place: Place, random: np.random.Generator) -> Keys:
    """A wall or a row of shelves across the room, with one gap. The gap may have a lintel, or lie at a side."""
    _, breadth, ceiling = place.room
    gap = random.uniform(*DOOR_WIDTHS)
    reach = max(breadth - gap, 0) / 2
    middle = float(np.clip(random.uniform(-1.3, 1.3) * reach, -reach, reach))
    thickness = random.uniform(0.1, 0.5)
    height = min(random.uniform(1.8, 2 * ceiling), ceiling)
    together = {"jitter": [place.jitter, 0, 0], "group": place.name}
    boxes = {}
    for side, sign in (("left", 1), ("right", -1)):
        if (width := reach - sign * middle) > 0.05:
            y = sign * (breadth - width) / 2
            boxes[f"{place.name}-{side}"] = upright_box(place.x, y, [thickness, width, height], **together)
    door_height = random.uniform(*DOOR_HEIGHTS)
    if random.random() < 0.4 and door_height < height:
        center = [place.x, middle, (door_height + height) / 2]
        size = [thickness, gap, height - door_height]
        boxes[f"{place.name}-lintel"] = {"center": center, "size": size, **together}
    return {"boxes": boxes}


def draw_bystanders(place: Place, random: np.random.Generator) -> Keys:
    """One person who stands still, or two side by side."""
    count = int(random.integers(1, 3))
    reach = max(place.room[1] / 2 - 0.3, 0)
    first = random.uniform(-reach, reach)
    # The second stands on the first one's narrower side, so the wider one stays free.
    sideways = first + np.sign(first) * random.uniform(0.6, 1.0) * np.arange(count)
    walkers = {
        f"{place.name}-{index}": {"path": [[place.x, float(y)]], "jitter": [min(place.jitter, 0.4), 0.1]}
        for index, y in enumerate(sideways)
    }
    return {"walkers": walkers}


Piece = Callable[[Place, np.random.Generator], Keys]
FURNITURE: tuple[Piece, ...] = (draw_box, draw_table, draw_partition, draw_partition, draw_bystanders)


def furnish(pieces: list[Piece], room: list[float], cable: float, random: np.random.Generator) -> list[Keys]:
    """The pieces one after another along the room, as many as fit."""
    span = room[0] - 2 * END_SPACE
    count = max(min(len(pieces), int(span / SPACING)), 0)
    layers = []
    for index, chosen in enumerate(random.permutation(len(pieces))[:count]):
        x = span * ((index + 0.5) / count - 0.5)
        place = Place(f"generated-{index}", x, (span / count - SPACING) / 2, room, cable)
        layers.append(pieces[chosen](place, random))
    return layers
