"""From an observation to the course that the expert plans."""

from typing import Any

import numpy as np

from mavp_gym.experts.slack.config import SlackExpertConfig
from mavp_gym.experts.slack.planner import NoPlanError
from mavp_gym.experts.slack.task import Course, Cylinder, Sphere, Target, Waypoint
from mavp_gym.world.config import Region
from mavp_gym.world.contact import hull_gap

MAX_RATE = 30.0  # m/s and rad/s
MAX_SIZE = 501.0  # of any number in an observation but the time; no room is larger


def require_sane(seen: np.ndarray) -> None:
    """A quick refusal, where the solver would use up all its iterations."""
    middle = seen["room"] * [0, 0, 0.5]
    length = seen["cable_length"][0]
    places = [seen["quad_position"], seen["load_position"], seen["goal"]]
    if "waypoints" in (seen.dtype.names or ()):
        places += list(seen["waypoints"]["position"][seen["waypoints"]["present"] > 0])
    inside = np.abs(np.array(places) - middle) <= seen["room"] / 2 + 1e-3
    # The planner does not return from lengths that are wildly out of scale.
    modest = np.abs(np.frombuffer(seen.tobytes(), seen["room"].dtype)).max() < max(MAX_SIZE, seen["time"] + 1)
    rates = np.r_[seen["quad_velocity"], seen["load_velocity"], seen["body_rates"]]
    unit = abs(np.linalg.norm(seen["attitude"]) - 1) < 0.1
    if not (inside.all() and modest and unit and length > 1e-3 and np.abs(rates).max() < MAX_RATE):
        raise NoPlanError("The observation is not one of a vehicle that flies in its room.")


def hull_fits(seen: np.ndarray, env: Any) -> bool:
    """False if the drone, a waypoint or the goal is so near a side of the room that only a centre fits."""
    points = [seen["quad_position"]]
    if "waypoints" in (seen.dtype.names or ()):
        points += [seen["goal"], *seen["waypoints"]["position"][seen["waypoints"]["present"] != 0]]
    size = env.largest("quad_radius"), env.largest("quad_half_height")
    return env.solid_room or all(hull_gap(point, *size, seen["room"]) >= 0 for point in points)


def read_course(seen: np.ndarray, config: SlackExpertConfig, env: Any, throws: bool) -> Course:
    """Built unchecked: the planner answers an impossible course with no plan."""
    margin = config.planner.margin
    room = seen["room"]
    radius, above, below = (
        hull_fits(seen, env) * env.largest(size)
        for size in ("quad_radius", "quad_half_height", "load_radius")
    )
    low = np.r_[radius - room[:2] / 2, below] + margin
    high = np.r_[room[:2] / 2 - radius, room[2] - above - throws * config.ceiling_margin] - margin
    volume = Region.model_construct(low=tuple(low), high=tuple(high))
    if throws:
        target = Target.model_construct(
            position=tuple(seen["goal"]),
            tolerance=0.1 * env.goal_radius,
            standoff=seen["standoff"] + margin,
            max_speed=config.max_speed,
            max_drift=config.max_drift,
        )
        return Course.model_construct(target=target, volume=volume)
    points = seen["waypoints"]["position"][seen["waypoints"]["present"] != 0]
    rounds = [item for item in seen["obstacles"] if item["present"] and not config.straight_speed]
    shapes = {
        key: [
            kind.model_construct(center=tuple(item["position"]), radius=item["radius"])
            for item in rounds
            if bool(item["cylinder"]) == (kind is Cylinder)
        ]
        for key, kind in (("spheres", Sphere), ("cylinders", Cylinder))
    }
    return Course.model_construct(
        waypoints=[Waypoint.model_construct(position=tuple(point)) for point in points],
        tolerance=config.waypoint_share * env.waypoint_radius / np.sqrt(3),
        goal=tuple(seen["goal"]),
        volume=volume,
        spheres=shapes["spheres"],
        cylinders=shapes["cylinders"],
    )
