"""Generated scenes: a config drawn from the ranges of a recipe's `procedural`."""

import math
from typing import Any

import numpy as np

from mavp_gym.agents.recipes.room_pieces import (
    FURNITURE,
    Keys,
    Piece,
    draw_box,
    furnish,
    table_height,
    upright_box,
)
from mavp_gym.agents.recipes.scene_settings import Procedural
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats.schema import overlay
from mavp_gym.world.config import Region

HEADROOM = 0.3  # m that starts and goals leave above the drone
LEGROOM = 0.2  # m that they leave below the load
ABOVE_TABLE = 0.15, 0.35  # m, of the load at its goal
RECIPIENT_GAPS = 0.5, 0.9  # m from the goal to the side of someone who waits there
MAX_PEOPLE = 30


def draw_config(ranges: Procedural, env: BaseEnv, random: np.random.Generator) -> dict[str, Any]:
    """Keys to lay over the config of `env`. Starts and goals keep their distance from the walls."""
    base: Any = env.config
    if "goal" not in env.task.options or not hasattr(getattr(base, "goal", None), "low"):
        raise ConfigError(f"procedural needs a task with a goal region, and {env.env_id} has none.")

    def draw(bounds: tuple[float, float] | None, default: float) -> float:
        return default if bounds is None else round(float(random.uniform(*bounds)), 3)

    width = draw(ranges.person_width, base.people.size[0])
    speed = draw(ranges.person_speed, 1.0)
    people: Keys = {"size": [width, width, draw(ranges.person_height, base.people.size[2])]}
    people["speed"] = [speed * each for each in base.people.speed]
    people["max_acceleration"] = draw(ranges.person_acceleration, base.people.max_acceleration)
    vehicle = {key: draw(bounds, 0) for key, bounds in ranges.vehicle.items()}
    config: dict[str, Any] = {"people": people, "vehicle": vehicle}
    config["randomize"] = dict.fromkeys(vehicle, ranges.spread)
    if ranges.tracks and random.random() < ranges.recorded:  # the environment fits the hall to them
        return config | {"tracks": str(random.choice(ranges.tracks))}

    room = [
        draw(ranges.length, base.room[0]),
        draw(ranges.width, base.room[1]),
        draw(ranges.ceiling, base.room[2]),
    ]
    people["area"] = [room[0], room[1] + random.uniform(0, max(base.people.area[1] - base.room[1], 0))]
    density = draw(ranges.people_density, base.n_humans / np.prod(base.people.area))
    cable = base.largest("cable_length")
    if "cable_length" in vehicle:
        cable = vehicle["cable_length"] * (1 + ranges.spread)
    anywhere = random.random() < ranges.anywhere
    growth = np.subtract(room, base.room)
    drone_heights = np.array([cable + LEGROOM, room[2] - HEADROOM])
    goal_heights = drone_heights - cable if env.task.goal_body == "load_position" else drone_heights
    config["start"] = _fit_region(base.start, growth, drone_heights, anywhere)
    config["goal"] = _fit_region(base.goal, growth, goal_heights, anywhere)
    count = min(round(density * np.prod(people["area"])), MAX_PEOPLE)
    scripted = int(random.binomial(count, ranges.scripted))
    config |= {
        "room": room,
        "mirror": [True, True],
        "n_humans": count - scripted,
        "walkers": {f"scripted-{index}": _draw_walker(people, random) for index in range(scripted)},
        "time_limit": base.time_limit * max(room[0] / base.room[0], 1),
    }
    pieces: list[Piece] = [draw_box] * random.integers(*ranges.boxes, endpoint=True)
    kinds = random.integers(len(FURNITURE), size=random.integers(*ranges.furniture, endpoint=True))
    pieces += [FURNITURE[kind] for kind in kinds]
    config = overlay(config, *furnish(pieces, room, cable, random))
    if random.random() < ranges.goal_table:
        hanging = cable if env.task.goal_body == "quad_position" else 0.0
        height = table_height(room, cable, random)
        config = overlay(config, _table_under_goal(config["goal"], height, hanging, random))
    if random.random() < ranges.recipient:
        config = overlay(config, _recipient(config["goal"], width, random))
    return config


def _fit_region(region: Region, growth: np.ndarray, heights: np.ndarray, anywhere: bool) -> Keys:
    """A region for a room whose sides are longer by `growth`. It lies between the two `heights`; all are in m."""
    corners = np.array([region.low, region.high])
    corners[:, :2] += np.sign(corners[:, :2]) * growth[:2] / 2
    if anywhere:
        corners[:, :2] = np.outer([-1, 1], np.abs(corners[:, :2]).max(axis=0))
        corners[:, 2] = heights
    else:
        corners[:, 2] = np.clip(corners[:, 2], *heights)
    low, high = np.sort(corners, axis=0).round(3).tolist()
    return {"low": low, "high": high}


def _draw_walker(people: Keys, random: np.random.Generator) -> Keys:
    """Someone who keeps one pace round a long ellipse, and gives way to nobody."""
    area = np.array(people["area"])
    first_angle = random.uniform(0, math.tau)
    direction = random.choice([-1, 1])
    angles = first_angle + direction * np.linspace(0, math.tau, 24, endpoint=False)
    half_length = random.uniform(0.4, 0.7) * area.max()
    half_width = random.uniform(1, 3)
    ellipse = half_length * np.cos(angles) + 1j * half_width * np.sin(angles)
    path = ellipse * np.exp(1j * random.uniform(0, math.tau))  # complex, so that a product turns it
    return {
        "path": np.column_stack([path.real, path.imag]).tolist(),
        "speed": people["speed"][1],
        "speed_jitter": 0.35,
        "jitter": (area / 4).tolist(),
        "loop": True,
    }


def _narrowed(goal: Keys, random: np.random.Generator) -> tuple[float, float]:
    """A point of the goal's region, seen from above. Something stands by it, so all episodes have it."""
    x, y = random.uniform(goal["low"][:2], goal["high"][:2]).tolist()
    return x, y


def _table_under_goal(goal: Keys, height: float, hanging: float, random: np.random.Generator) -> Keys:
    """`hanging` is how far the load is below the body that has the goal."""
    x, y = _narrowed(goal, random)
    size = [random.uniform(0.5, 1.2), random.uniform(0.6, 2.0), height]
    low, high = ([x, y, height + hanging + above] for above in ABOVE_TABLE)
    table = upright_box(x, y, size, jitter=[size[0] / 3, size[1] / 3, 0])
    return {"goal": {"low": low, "high": high}, "boxes": {"goal-table": table}}


def _recipient(goal: Keys, width: float, random: np.random.Generator) -> Keys:
    x, y = _narrowed(goal, random)
    distance = random.uniform(*RECIPIENT_GAPS) + width / 2
    angle = random.uniform(0, math.tau)
    path = [[x + distance * math.cos(angle), y + distance * math.sin(angle)]]
    narrowed = {corner: [x, y, point[2]] for corner, point in goal.items()}
    return {"goal": narrowed, "walkers": {"recipient": {"path": path}}}
