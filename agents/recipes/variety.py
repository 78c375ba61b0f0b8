"""Generated scenes: a config drawn from the ranges of a recipe's `variety`."""

import math
from typing import Any

import numpy as np

from mavp_gym.agents.recipes.recipe import Variety
from mavp_gym.agents.recipes.room_pieces import (
    FURNITURE,
    Keys,
    Piece,
    draw_box,
    furnish,
    table_height,
    upright_box,
)
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats.schema import overlay

HEADROOM, LEGROOM = 0.3, 0.2  # m that starts and goals leave above the drone, and below the load
ABOVE_TABLE = 0.15, 0.35  # m, of the load at its goal
RECIPIENT_GAPS = 0.5, 0.9  # m from the goal to the side of someone who waits there
MOST_PEOPLE = 30


def draw_config(variety: Variety, env: BaseEnv, random: np.random.Generator) -> dict[str, Any]:
    """Keys to lay over the config of `env`. Starts and goals keep their distance from the walls."""
    base: Any = env.config
    if "goal" not in env.task.options or not hasattr(getattr(base, "goal", None), "low"):
        raise ConfigError(f"variety needs a task with a goal region, and {env.env_id} has none.")

    def draw(bounds: tuple[float, float] | None, default: float) -> float:
        return default if bounds is None else round(float(random.uniform(*bounds)), 3)

    width, speed = draw(variety.person_width, base.people.size[0]), draw(variety.person_speed, 1.0)
    people: Keys = {"size": [width, width, draw(variety.person_height, base.people.size[2])]}
    people["speed"] = [speed * each for each in base.people.speed]
    people["max_acceleration"] = draw(variety.person_acceleration, base.people.max_acceleration)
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
    count = min(round(density * np.prod(people["area"])), MOST_PEOPLE)
    scripted = int(random.binomial(count, variety.scripted))
    config |= {
        "room": room,
        "mirror": [True, True],
        "n_humans": count - scripted,
        "walkers": {f"scripted-{index}": _draw_walker(people, random) for index in range(scripted)},
        "time_limit": base.time_limit * max(room[0] / base.room[0], 1),
    }
    pieces: list[Piece] = [draw_box] * random.integers(*variety.boxes, endpoint=True)
    kinds = random.integers(len(FURNITURE), size=random.integers(*variety.furniture, endpoint=True))
    pieces += [FURNITURE[kind] for kind in kinds]
    config = overlay(config, *furnish(pieces, room, cable, random))
    if random.random() < variety.goal_table:
        hanging = cable * (env.task.goal_body == "quad_position")
        config = overlay(
            config, _table_under_goal(config["goal"], table_height(room, cable, random), hanging, random)
        )
    if random.random() < variety.recipient:
        config = overlay(config, _recipient(config["goal"], width, random))
    return config


def _draw_walker(people: Keys, random: np.random.Generator) -> Keys:
    """Someone who keeps one pace round a long ellipse, and gives way to nobody."""
    area = np.array(people["area"])
    angles = random.uniform(0, math.tau) + random.choice([-1, 1]) * np.linspace(
        0, math.tau, 24, endpoint=False
    )
    ellipse = random.uniform(0.4, 0.7) * area.max() * np.cos(angles) + 1j * random.uniform(1, 3) * np.sin(
        angles
    )
    path = ellipse * np.exp(1j * random.uniform(0, math.tau))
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
