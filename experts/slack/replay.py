"""Flying a planning task's plan in the simulator, with the expert's tracker."""

from typing import Any

import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.experts.slack.task import PlanTask

SPACE = 2.0  # m between the task's points and the room's sides


def matching_env(task: PlanTask, **keywords: Any) -> MAVPEnv:
    """The environment with the task's vehicle and course, in a room that holds it, and then `keywords`."""
    if any(abs(cylinder.direction[2]) < 1 for cylinder in task.cylinders):
        raise ValueError("The simulator has upright cylinders only.")
    if task.target is not None and (task.waypoints or task.obstacles):
        raise ValueError("MAVPThrow-v0 has neither waypoints nor obstacles.")
    points = [waypoint.position for waypoint in task.waypoints]
    end = task.goal if task.target is None else task.target.position
    extent = np.abs(np.array([task.start, *points, end])).max(axis=0) + SPACE
    config = {
        "vehicle": task.vehicle,
        "room": extent * [2, 2, 1],
        "start": task.start,
        "goal": end,
        "initial_swing_deg": 0,
    }
    if task.target is not None:
        # Nothing forbids the plan to touch its standoff, so the flight must be allowed to cross it a little.
        return MAVPEnv("MAVPThrow-v0", config | {"standoff": 0.9 * task.target.standoff}, **keywords)
    config |= {
        "waypoints": points,
        "waypoint_radius": np.sqrt(3) * task.tolerance + 0.15,
        "spheres": task.spheres,
        "cylinders": [cylinder.model_dump(exclude={"axis"}) for cylinder in task.cylinders],
    }
    return MAVPEnv("MAVPWaypoints-v0", config, **keywords)
