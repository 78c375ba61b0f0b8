"""The planner's initial guess, a path along the course. It obeys no dynamics."""

import itertools

import numpy as np

from mavp_gym.experts.slack.mpcc import NODE
from mavp_gym.experts.slack.task import Course, Sphere
from mavp_gym.vehicles.slack import MOTION, SlackConfig, hover_thrust

MARGIN = 0.55  # m from an obstacle's surface
ACCELERATION = 4.0  # m/s^2, from which a leg's duration is guessed
HALF_SWING = 0.9  # s


def _detour(points: np.ndarray, obstacle: Sphere, drop: float, other_way: bool) -> np.ndarray:
    """A straight leg's points, bent round an obstacle: by the nearer side, and sideways round a sphere."""
    axis = obstacle.direction if obstacle.direction.any() else np.array([0.0, 0.0, 1.0])
    side = np.cross(axis, points[-1] - points[0])
    side = side / np.linalg.norm(side) if np.linalg.norm(side) > 1e-6 else np.array([1.0, 0.0, 0.0])
    offsets = obstacle.offset(points - [0, 0, drop / 2])
    nearest = int(np.argmin(np.linalg.norm(offsets, axis=1)))
    room = obstacle.radius + MARGIN + abs(side[2]) * drop / 2
    if np.linalg.norm(offsets[nearest]) > room or nearest in (0, len(points) - 1):
        return points
    side *= -1 if (offsets[nearest] @ side < 0) != other_way else 1
    ramp = np.interp(np.arange(len(points)), [0, nearest, len(points) - 1], [0, np.pi / 2, np.pi])
    return points + np.outer(np.sin(ramp), side) * (room - offsets[nearest] @ side)


def _corners(state: np.ndarray, course: Course, share: float) -> np.ndarray:
    """The start, the waypoints and the end. A throw ends at the standoff, or this share of the way there."""
    corners = np.array([state[MOTION["quad_position"]], *(point.position for point in course.waypoints)])
    if course.target is None:
        return np.vstack([corners, np.array(course.goal)])
    ahead = np.r_[(course.target.position - corners[-1])[:2], 0]
    distance = np.linalg.norm(ahead) + 1e-9
    run = np.clip(distance - course.target.standoff, 0, share * distance)
    return np.vstack([corners, corners[-1] + ahead / distance * run])


def _nodes(quad: np.ndarray, cable: np.ndarray, steps: np.ndarray, vehicle: SlackConfig) -> np.ndarray:
    """Records of `NODE` for a level quadrotor at hover thrust."""
    nodes = np.zeros(len(quad), NODE.dtype())
    times = np.r_[0, np.cumsum(steps)]
    for body, path in (("quad", quad), ("load", quad + cable)):
        nodes[f"{body}_position"] = path
        nodes[f"{body}_velocity"] = np.gradient(path, times, axis=0)
    nodes["attitude"][:, 0] = 1
    nodes["step"] = np.r_[steps, steps[-1]]
    nodes["thrusts"] = hover_thrust(vehicle)
    nodes["impulse"] = 4 * hover_thrust(vehicle) / vehicle.quad_mass * nodes["step"]
    return nodes


def _join(legs: list[np.ndarray]) -> np.ndarray:
    return np.vstack([legs[0][:1], *(leg[1:] for leg in legs)])


def guess_nodes(
    state: np.ndarray, course: Course, vehicle: SlackConfig, steps: int, other_way: bool
) -> np.ndarray:
    """Nodes with `steps` in each leg, past obstacles on their nearer side. `other_way` is a second try."""
    corners = _corners(state, course, 1 / 3)
    length = vehicle.cable_length
    legs = [np.linspace(a, b, steps + 1) for a, b in itertools.pairwise(corners)]
    for obstacle in course.obstacles:
        legs = [_detour(leg, obstacle, length, other_way) for leg in legs]
    durations = 0.5 + np.sqrt(2 * np.linalg.norm(np.diff(corners, axis=0), axis=1) / ACCELERATION)
    cable = np.tile([0.0, 0.0, -length], (course.legs * steps + 1, 1))
    if course.target is not None:
        # It ends swinging forwards and up, after as many half swings as there is time for.
        swings = max(round(course.target.min_duration / HALF_SWING - 0.25), 1) + 2 * other_way + 0.25
        durations[-1] = max(swings * HALF_SWING, course.target.min_duration)
        ahead = (course.target.position - corners[-2])[:2]
        share = np.linspace(0, 1, steps + 1)
        angle = 0.9 * share * np.sin(np.pi * (0.25 - swings * (1 - share)))
        level = np.outer(np.sin(angle), ahead / (np.linalg.norm(ahead) + 1e-9))
        cable[-steps - 1 :] = length * np.c_[level, -np.cos(angle)]
    for leg, waypoint in enumerate(course.waypoints, 1):
        if waypoint.load_position is not None:
            nearness = np.maximum(1 - np.abs(np.arange(len(cable)) / steps - leg) * 3, 0)[:, None]
            cable += nearness * (np.subtract(waypoint.load_position, waypoint.position) - cable)
    nodes = _nodes(_join(legs), cable, np.repeat(durations / steps, steps), vehicle)
    nodes["attitude"] *= np.copysign(1, state[MOTION["attitude"]][0])
    return nodes


def straight_lines(
    state: np.ndarray, course: Course, vehicle: SlackConfig, steps: int, speed: float
) -> np.ndarray:
    corners = _corners(state, course, 1)
    legs = [np.linspace(a, b, steps + 1) for a, b in itertools.pairwise(corners)]
    durations = np.linalg.norm(np.diff(corners, axis=0), axis=1) / speed + 1e-3
    hanging = np.array([0, 0, -vehicle.cable_length])
    nodes = _nodes(_join(legs), hanging, np.repeat(durations / steps, steps), vehicle)
    if course.target is None:
        nodes["quad_velocity"][-1] = nodes["load_velocity"][-1] = 0
    return nodes
