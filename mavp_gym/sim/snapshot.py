"""The true state of an episode, for renderers and logs."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from mavp_gym.config import EnvConfig
from mavp_gym.sim.setups import Setup
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import BODIES, Vehicle
from mavp_gym.vehicles.geometry import Part
from mavp_gym.world.shapes import extents


class _ReadOnly:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                frozen = value.copy()
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)


@dataclass(frozen=True, eq=False)
class CameraFrame(_ReadOnly):
    """What the estimator of `sensing="vision"` got in one step, and what it found. Pixels are (column, row)."""

    picture: Callable[[], np.ndarray | None]  # draws the image again, or gives None for a dropped frame
    imu: np.ndarray  # n x 6, since the last frame: body rates, and specific force
    features: np.ndarray  # n x 2, tracked on the floor
    roundel: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Snapshot(_ReadOnly):
    """World frame, SI units. The arrays are read-only copies."""

    seed: int
    time: float
    quad_position: np.ndarray
    quad_velocity: np.ndarray
    quad_rotation: np.ndarray  # 3 x 3, body to world
    load_position: np.ndarray
    load_velocity: np.ndarray
    cable_end: np.ndarray  # the load's position, until it is released
    geometry: dict[str, Part]  # every body and cable, by name
    start: np.ndarray  # where the quadrotor began
    goal: np.ndarray
    markers: np.ndarray  # n x 3, such as a path to follow
    wind: np.ndarray  # east, north
    room: np.ndarray  # its length, width and height in this episode
    humans: np.ndarray  # n x 3, centres
    human_velocities: np.ndarray
    human_numbers: np.ndarray  # each keeps theirs while they are there; the config's `walkers` come first
    human_estimates: np.ndarray  # n x 3, their centres as they are sensed; NaN before the first reading
    human_sizes: np.ndarray  # n x 3, overall; `config.people.shape` says of which shape
    boxes: np.ndarray  # n x 3, centres of the other obstacles
    box_sizes: np.ndarray  # n x 3, overall, along their own axes
    box_headings: np.ndarray  # rad, of their own x axes, anticlockwise from the world's
    box_rounding: np.ndarray  # n x 2: the radius of the upright edges (a cylinder's), and of all (a sphere's)
    hit_centre: np.ndarray | None  # of the obstacle or the person that the episode's failure names, if any
    state: np.ndarray  # in the vehicle's own layout
    params: dict[str, float | np.ndarray]  # after randomisation
    config: EnvConfig  # that the episode began under
    camera: CameraFrame | None = None  # with sensing="vision"


def take_snapshot(
    task: Task, episode: np.void, obstacles: np.ndarray, setup: Setup, camera: CameraFrame | None
) -> Snapshot:
    people = obstacles[obstacles["present"] & obstacles["person"]]
    boxes = obstacles[obstacles["present"] & ~obstacles["person"]]
    sensed = people["seen"] | (setup.config.sensing != "estimated")
    hit = episode["failure"]["hit"]
    params = episode["params"]
    flat_params = structured_to_unstructured(np.array([params]))[0]
    rotation, geometry = _build_view(task.vehicle)(episode["state"], flat_params)
    padding = np.outer(boxes["girth"], [1, 1, 0]) + boxes["radius"][:, None]
    return Snapshot(
        seed=int(episode["seed"]),
        time=float(episode["time"]),
        **{name: episode["bodies"][name] for name in BODIES},
        quad_rotation=rotation,
        geometry=geometry,
        start=episode["start"],
        goal=episode["goal"],
        markers=task.markers(episode, setup.settings[0]),
        wind=episode["air"]["velocity"],
        room=episode["world"]["room"],
        humans=people["position"],
        human_velocities=people["velocity"],
        human_numbers=np.flatnonzero(obstacles["present"][obstacles["person"]]),
        human_estimates=np.where(sensed[:, None], people["seen_position"], np.nan),
        human_sizes=2 * extents(people),
        boxes=boxes["position"],
        box_sizes=2 * (boxes["half"] + padding),
        box_headings=np.arcsin(boxes["sine"]),
        box_rounding=np.c_[boxes["girth"], boxes["radius"]],
        hit_centre=obstacles["position"][hit] if hit >= 0 else None,
        state=episode["state"],
        params={name: params[name].copy() for name in params.dtype.names},
        config=setup.config,
        camera=camera,
    )


@functools.cache
def _build_view(
    kind: type[Vehicle],
) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, dict[str, Part]]]:
    """From a state and the parameters to the quadrotor's rotation and the geometry, in one call of CasADi."""
    vehicle = kind()
    state, params, parts = vehicle.symbolic_geometry
    outputs = [ca.vec(vehicle.orientation(vehicle.state.split(state), vehicle.params.split(params)))]
    places: dict[str, dict[str, np.ndarray]] = {name: {} for name in parts}
    for name, part in parts.items():
        for field, value in vars(part).items():
            if not isinstance(value, str | bool):
                matrix = ca.SX(value)
                first = sum(output.numel() for output in outputs)
                places[name][field] = (
                    first + np.arange(matrix.numel()).reshape(matrix.shape, order="F").squeeze()
                )
                outputs.append(ca.vec(matrix))
    evaluate = ca.Function("view", [state, params], [ca.vertcat(*outputs)])

    def view(state: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, dict[str, Part]]:
        flat = evaluate(state, params).full().ravel()
        geometry = {
            name: dataclasses.replace(part, **{field: flat[at] for field, at in places[name].items()})
            for name, part in parts.items()
        }
        return flat[:9].reshape(3, 3).T, geometry

    return view
