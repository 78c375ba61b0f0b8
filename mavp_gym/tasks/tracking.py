"""Lead the camera drone's load along a path, keeping it in view (Li, Tunchez and Loianno, section IV)."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import casadi as ca
import numpy as np
import pydantic

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Bodies, Observation
from mavp_gym.compiled.rng import uniform
from mavp_gym.compiled.translate import translate
from mavp_gym.config import EnvConfig
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.layout import FLAG, VECTOR, VELOCITY, Block, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.camera import CameraNoise, build_camera, view_margin
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS, Task
from mavp_gym.tasks.paths import DRAWS, PATH, SHAPES, SIZE, Paths, lay_out, path_derivatives, path_point
from mavp_gym.vehicles.base import GRAVITY, Expr
from mavp_gym.vehicles.camera import CAMERA_DRONE, CameraDrone, CameraDroneConfig
from mavp_gym.vehicles.flatness import flat_reference
from mavp_gym.vision.config import Vision, require_faults_in_flight, require_usable_camera

PREVIEW_STEP = 0.1  # s
# From now; the past ones pin down the path's derivatives now.
PREVIEW_TIMES = PREVIEW_STEP * np.arange(-2, 14)
CHECKS = 32  # points of the ramp, and again of a lap, at which a path must be flyable
WALL_MARGIN = 0.2  # m
# What each entry of `_limit_usage` means if it passes 1, the most serious first.
VIOLATIONS = (
    "needs the cable to push, since the load must fall faster than gravity: lower climb, or lengthen period",
    f"takes the drone or the load outside the room, or within {WALL_MARGIN} m of its sides",
    "needs more thrust, or less, than the drone has: lengthen period or ramp_time",
    "needs faster body rates than the drone has: lengthen period or ramp_time",
)

_path = PATH.symbol("path")
_time = ca.SX.sym("time")
_index = ca.SX.sym("index")
_shape = ca.SX.sym("shape")
_size = SIZE.symbol("s")
_draws = DRAWS.symbol("d")
_shuffle = ca.SX.sym("shuffle")
_state = CAMERA_DRONE.state.symbol("x")
_params = CAMERA_DRONE.params.symbol("p")
_action = ca.SX.sym("u", len(CAMERA_DRONE.actions))
_wind = ca.SX.sym("wind", 2)
_room = ca.SX.sym("room", 3)
_new_path = lay_out(_shape, SIZE.split(_size), DRAWS.split(_draws), _shuffle)


@functools.cache
def _limit_usage() -> ca.Function:
    """`(path, index, params, room)` -> the share of each limit that the path uses at one of its checks."""
    path = PATH.split(_path)
    time = (path.ramp_time * ca.fmin(_index, CHECKS) + path.period * ca.fmax(_index - CHECKS, 0)) / CHECKS
    derivatives = path_derivatives()(_path, time)
    state, action = flat_reference()(derivatives, _params, 0)
    x = CAMERA_DRONE.state.split(state)
    middle = ca.vertcat(0, 0, _room[2] / 2)
    reach = ca.fmax(ca.fabs(x.quad_position - middle), ca.fabs(x.load_position - middle)) + WALL_MARGIN
    shares = (
        -derivatives[2, 2] / GRAVITY,
        ca.mmax(2 * reach / _room),
        ca.fabs(action[0]),
        ca.norm_inf(action[1:]),
    )
    return ca.Function("limit_usage", [_path, _index, _params, _room], [ca.vertcat(*shares)])


class TrackingConfig(EnvConfig):
    vehicle: CameraDroneConfig
    noise: CameraNoise = CameraNoise()
    vision: Vision = Vision()
    path: Paths
    start_on_path: bool = True  # otherwise the quadrotor begins in `start`; giving that turns this off
    start_offset: Annotated[float, pydantic.Field(ge=0, le=WALL_MARGIN)] = 0.05  # m at most, along each axis
    max_error: Positive = 0.15  # m, the greatest RMSE of a success
    min_in_view: Annotated[float, pydantic.Field(ge=0, le=1)] = 0.99  # the least share of a success's steps
    blind_cost: NonNegative = 2.0  # m of progress that a second without sight of the load costs

    @pydantic.model_validator(mode="after")
    def _empty_room(self) -> Self:
        if self.obstacle_keys:
            raise ValueError(
                "the camera drone cannot see obstacles: boxes, cylinders, walkers, n_humans and tracks must be empty"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _senses_one_way(self) -> Self:
        if self.sensing != "vision":
            if self.vision != Vision():
                raise ValueError(
                    f'vision has no effect unless sensing is "vision", and it is "{self.sensing}"'
                )
            return self
        require_usable_camera(self.vehicle, self.control_period)
        require_faults_in_flight(self.vision, self.control_period, self.max_steps)
        for name, value in self.noise:
            if name != "acceleration" and value != CameraNoise.model_fields[name].default:
                raise ValueError(
                    f'noise.{name} has no effect with sensing="vision": set vision.image_noise or vision.imu'
                )
        return self

    @pydantic.model_serializer(mode="wrap")
    def _without_unused_vision(self, dump: pydantic.SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored results are matched by their config's hash, which an unused section must not change."""
        return {
            key: value for key, value in dump(self).items() if key != "vision" or self.sensing == "vision"
        }

    @pydantic.model_validator(mode="after")
    def _flyable(self) -> Self:
        """Episodes draw again when a path is infeasible, which ends soon if those of mean size are feasible."""
        size = [np.mean(getattr(self.path, name)) for name in SIZE]
        build = ca.Function("build", [_shape, _size, _draws, _shuffle], [_new_path])
        params = CAMERA_DRONE.params.pack(self.vehicle)
        checks = np.arange(2 * CHECKS)[None]
        for shape in self.path.shapes:
            exceeded = []
            for draws in np.random.default_rng(0).random((4, DRAWS.size)):
                path = build(SHAPES.index(shape), size, draws, self.path.shuffle)
                exceeded.append(~(_limit_usage()(path, checks, params, self.room).full() < 1).all(axis=1))
                if not exceeded[-1].any():
                    break
            else:
                raise ValueError(f"path: the {shape} path {VIOLATIONS[np.any(exceeded, axis=0).argmax()]}")
        return self


def _tension() -> Expr:
    x = CAMERA_DRONE.state.split(_state)
    p = CAMERA_DRONE.params.split(_params)
    return CAMERA_DRONE.forces(x, _action, p, ca.vertcat(_wind, 0))[2]


_lay_out = translate("lay_out", [_shape, _size, _draws, _shuffle], [_new_path])
_locate = translate("path_point", [_path, _time], [path_point(PATH.split(_path), _time)])
_move_goal = translate("move_goal", [_path, _time], ca.horzsplit(path_derivatives()(_path, _time))[:2])
_higher_derivatives = translate("higher", [_path, _time], ca.horzsplit(path_derivatives()(_path, _time))[2:5])
_is_infeasible = translate(
    "is_infeasible",
    [_path, _index, _params, _room],
    result=1 - ca.mmin(_limit_usage()(_path, _index, _params, _room) < 1),
)
_cable_tension = translate("tension", [_state, _action, _params, _wind], result=_tension())


SLACK_CABLE, LARGE_ERROR, OUT_OF_VIEW = range(3)  # `Tracking.causes`


class Tracking(Task):
    name = "tracking"
    vehicle = CameraDrone
    config = TrackingConfig
    causes = ("slack cable", "error too large", "load out of view")
    settings = record(
        ("shapes", "i8", len(SHAPES)),
        ("n_shapes", "i8"),
        ("sizes", "f8", (SIZE.size, 2)),
        *((key, "f8") for key in ("shuffle", "start_on_path", "start_offset", "max_error", "min_in_view")),
        ("blind_cost", "f8"),
    )
    memory = record(
        ("path", "f8", PATH.size),
        ("size", "f8", SIZE.size),
        ("draws", "f8", DRAWS.size),
        ("squared_error", "f8"),
        ("blind_steps", "i8"),
    )
    observed = Layout(
        goal_velocity=VELOCITY,
        goal_acceleration=Block(3, "m/s^2", "world", VECTOR),
        goal_jerk=Block(3, "m/s^3", "world", VECTOR),
        goal_snap=Block(3, "m/s^4", "world", VECTOR),
        path_position=Block((len(PREVIEW_TIMES), 3), "m", "world", VECTOR, point=True),
        in_view=FLAG,
    )
    reported = ("in_view", "tension")
    options = ("quad_position",)
    ranked_by = "error"
    goal_body = "load_position"

    def pack(self, config: TrackingConfig) -> dict[str, Any]:
        shapes = [index for index, shape in enumerate(SHAPES) if shape in config.path.shapes]
        return config.model_dump() | {
            "shapes": np.resize(shapes, len(SHAPES)),
            "n_shapes": len(shapes),
            "sizes": [getattr(config.path, name) for name in SIZE],
            "shuffle": config.path.shuffle,
        }

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {"start_on_path": False} if "start" in values else {}

    def estimator(self) -> Sensor:
        return build_camera()

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        path = episode["task"]["path"]
        sizes = PATH.split(path)
        times = sizes.ramp_time + sizes.period * np.linspace(0, 1, 96, endpoint=False)
        derivatives = path_derivatives()
        return derivatives(path, times[None]).full()[:, :: derivatives.size2_out(0)].T

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Array) -> None:
        memory = episode.task
        task = settings.task
        stream = episode.world.stream
        shape = task.shapes[int(uniform(stream, 0.0, task.n_shapes))]
        for i in range(len(memory.size)):
            memory.size[i] = uniform(stream, task.sizes[i, 0], task.sizes[i, 1])
        for i in range(len(memory.draws)):
            memory.draws[i] = uniform(stream, 0.0, 1.0)
        _lay_out(shape, memory.size, memory.draws, task.shuffle, memory.path)
        _locate(memory.path, 0.0, episode.goal)
        memory.squared_error = 0.0
        memory.blind_steps = 0
        if task.start_on_path:
            for axis in range(3):
                episode.start[axis] = episode.goal[axis] + uniform(
                    stream, -task.start_offset, task.start_offset
                )
            episode.start[2] += episode.params.cable_length

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Array, margin: float) -> bool:
        for index in range(2 * CHECKS):
            if _is_infeasible(episode.task.path, index, settings.params, settings.room):
                return False
        return True

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        memory = episode.task
        task = settings.task
        report = episode.report
        _move_goal(memory.path, episode.time, episode.goal, episode.goal_velocity)
        report.error = distance(episode.bodies.load_position, episode.goal)
        report.in_view = 1.0 if view_margin(episode.state, episode.params) >= 0.0 else 0.0
        in_force = episode.applied[episode.clock.lag_periods]
        report.tension = _cable_tension(episode.state, in_force, episode.params, episode.air.velocity)
        if episode.steps > 0:
            memory.squared_error += report.error**2
            memory.blind_steps += report.in_view == 0.0
        # The model ends where the cable would push. The rest counts as blind, so that giving up never pays.
        slack = report.tension < 0.0
        skipped = slack * max(settings.max_steps - episode.steps, 0)
        blind_time = (memory.blind_steps + skipped) * settings.clock.period
        episode.remaining = report.error + task.blind_cost * blind_time
        if slack:
            episode.cause = SLACK_CABLE
            return FAILURE
        if episode.steps < settings.max_steps:
            return RUNNING
        close = math.sqrt(memory.squared_error / episode.steps) <= task.max_error
        seen = episode.steps - memory.blind_steps >= task.min_in_view * episode.steps - 1e-9
        if close and seen:
            return SUCCESS
        episode.cause = OUT_OF_VIEW if close else LARGE_ERROR
        return FAILURE

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Array, seen: Bodies
    ) -> None:
        path = episode.task.path
        copy(out.goal_velocity, episode.goal_velocity)
        _higher_derivatives(path, episode.time, out.goal_acceleration, out.goal_jerk, out.goal_snap)
        for k in range(len(PREVIEW_TIMES)):
            _locate(path, episode.time + PREVIEW_TIMES[k], out.path_position[k])
        out.in_view = episode.report.in_view
