"""Generated scenes: a config drawn from the ranges of a recipe's `variety`."""

from typing import Any

import numpy as np

from mavp_gym.agents.training.recipe import Variety
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError

HEADROOM, LEGROOM = 0.3, 0.2  # m that starts and goals leave above the drone, and below the load
BOX_SPACING, END_SPACE = 1.8, 1.5  # m along the room: for each box, and free of them at each end
LEAST_GAP = 1.0  # m that every box leaves on one side
LARGEST_BOX = 1.0, 3.5  # m, along the room and across it
MOST_PEOPLE = 30


def draw_config(variety: Variety, env: BaseEnv, random: np.random.Generator) -> dict[str, Any]:
    """Keys to lay over the config of `env`. Starts and goals keep their distance from the walls."""
    base: Any = env.config
    if "goal" not in env.task.options or not hasattr(getattr(base, "goal", None), "low"):
        raise ConfigError(f"variety needs a task with a goal region, and {env.env_id} has none.")

    def draw(bounds: tuple[float, float] | None, default: float) -> float:
        return default if bounds is None else round(float(random.uniform(*bounds)), 3)

    width, speed = draw(variety.person_width, base.people.size[0]), draw(variety.person_speed, 1.0)
    people = {"size": [width, width, draw(variety.person_height, base.people.size[2])]}
    people["speed"] = [speed * each for each in base.people.speed]
    vehicle = {key: draw(bounds, 0) for key, bounds in variety.vehicle.items()}
    config: dict[str, Any] = {"people": people, "vehicle": vehicle}
    config["randomize"] = dict.fromkeys(vehicle, variety.spread)
    if variety.tracks and random.random() < variety.recorded:  # the environment fits the hall to them
        return config | {"tracks": str(random.choice(variety.tracks))}

    ranges = variety.length, variety.width, variety.ceiling
    room = [draw(bounds, side) for bounds, side in zip(ranges, base.room, strict=True)]
    people["area"] = [room[0], room[1] + random.uniform(0, max(base.people.area[1] - base.room[1], 0))]
    density = draw(variety.people_density, base.n_humans / np.prod(base.people.area))
    cable = base.largest("cable_length")
    if "cable_length" in vehicle:
        cable = vehicle["cable_length"] * (1 + variety.spread)
    anywhere = random.random() < variety.anywhere
    for name, body in (("start", "quad_position"), ("goal", env.task.goal_body)):
        heights = np.array([cable + LEGROOM, room[2] - HEADROOM]) - cable * (body == "load_position")
        corners = np.array([getattr(base, name).low, getattr(base, name).high])
        corners[:, :2] += np.sign(corners[:, :2]) * np.subtract(room, base.room)[:2] / 2
        if anywhere:
            corners[:, :2] = np.outer([-1, 1], np.abs(corners[:, :2]).max(axis=0))
        corners[:, 2] = heights if anywhere else np.clip(corners[:, 2], *heights)
        config[name] = dict(zip(("low", "high"), np.sort(corners, axis=0).round(3).tolist(), strict=True))
    return config | {
        "room": room,
        "mirror": [True, True],
        "n_humans": min(round(density * np.prod(people["area"])), MOST_PEOPLE),
        "boxes": _draw_boxes(int(random.integers(variety.boxes[0], variety.boxes[1] + 1)), room, random),
        "time_limit": base.time_limit * max(room[0] / base.room[0], 1),
    }


def _draw_boxes(count: int, room: list[float], random: np.random.Generator) -> dict[str, Any]:
    """Pillars, shelves and tables, one after another along the room, as many as fit."""
    span, boxes = room[0] - 2 * END_SPACE, {}
    count = min(count, int(span / BOX_SPACING)) if room[1] > 2 * LEAST_GAP + 0.3 else 0
    for index in range(count):
        length = random.uniform(0.2, LARGEST_BOX[0])
        width = random.uniform(0.2, min(room[1] - 2 * LEAST_GAP, LARGEST_BOX[1]))
        height = min(random.uniform(0.5, 1.6 * room[2]), room[2])
        boxes[f"generated-{index}"] = {
            "center": [span * ((index + 0.5) / count - 0.5), 0, height / 2],
            "size": [length, width, height],
            "jitter": [(span / count - BOX_SPACING) / 2, (room[1] - width) / 2, 0],
        }
    return boxes
