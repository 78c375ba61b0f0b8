"""From a Bebop's observation to the NMPC's problem, its first guesses and its fallback."""

import math
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import MPCSettings, Observation, Record, Workspace
from mavp_gym.compiled.rng import uniform
from mavp_gym.experts.bebop.config import Margins, NMPCConfig
from mavp_gym.experts.bebop.guide import GUIDE, point_along, remember
from mavp_gym.experts.bebop.people import anticipate, is_person, mind_people
from mavp_gym.experts.bebop.problem import LOAD, POSITION, VELOCITY, WEIGHTS, BoxProblem, EllipsoidProblem
from mavp_gym.experts.bebop.steering import steer
from mavp_gym.experts.bebop.targets import RUN_UP, choose_route, set_sill, set_targets, watch_for_deadlock
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, UNREACHABLE, Controller
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT, SLOTS
from mavp_gym.vehicles.bebop import Bebop

POSITION_GAIN, VELOCITY_GAIN, CLIMB_GAIN = 1.6, 1.2, 2.0  # action per m and per m/s, for guesses and braking
PITCH_ROLL_SIGN = (1.0, -1.0)  # of the acceleration along x and y


@jit
def _read_obstacles(workspace: Workspace, observation: Observation, own: Record, period: float) -> bool:
    """Fill the items, and show the boxes to the guide. False if the quadrotor's centre is inside one."""
    data, free = workspace.data, True
    data.n_items = 0
    swinging = workspace.own.sill >= 0 and distance(workspace.own.load, data.constants.sill) < 2 * RUN_UP
    for slot in observation.obstacles:
        if slot.present and own.options.avoid:
            person = is_person(slot, own)
            item, berth = (
                data.items[data.n_items],
                own.people if person else own.gaps if swinging else own.boxes,
            )
            item.margin, item.field, item.growth, item.strength = (
                berth.margin,
                berth.field,
                berth.growth,
                berth.strength,
            )
            inside = True
            for axis in range(3):
                item.position[axis] = slot.position[axis] + workspace.observer.delay * slot.velocity[axis]
                item.velocity[axis], item.half[axis] = slot.velocity[axis], slot.size[axis] / 2
                inside &= abs(observation.vehicle[POSITION + axis] - slot.position[axis]) < item.half[axis]
            free &= not inside
            if person and workspace.steps > 0:
                anticipate(item, slot, workspace.own.slots, own.options.anticipation, period)
            data.n_items += 1
            if not person:
                remember(workspace.own.guide, slot, workspace.own.position)
    for i in range(len(observation.obstacles)):
        workspace.own.slots[i] = observation.obstacles[i]
    return free


class BebopController(Controller):
    vehicle = Bebop
    config = NMPCConfig
    longest_period = 0.2
    settings = record(
        ("options", Layout.of(NMPCConfig).dtype()),
        ("weights", WEIGHTS.dtype()),
        ("people", Layout.of(Margins).dtype()),
        ("boxes", Layout.of(Margins).dtype()),
        ("gaps", Layout.of(Margins).dtype()),
        ("person_size", "f8", 3),
        ("detection_range", "f8"),
    )
    memory = record(
        *((name, "f8", 3) for name in ("position", "load", "goal", "goal_velocity", "here", "next")),
        ("sill", "i8"),  # the index of the guide's box that the load must be swung over, or -1
        ("slots", SLOT.dtype(np.float32), (SLOTS,)),  # the obstacles of the last observation
        ("crowding", "f8"),  # how many people have lately been in view
        ("stalled_since", "f8"),
        ("retreat_until", "f8"),
        ("slow_until", "f8"),
        ("guide", GUIDE),
    )

    def pack(self, config: NMPCConfig, env: Any) -> dict[str, Any]:
        values = config.model_dump()
        return values | {
            "options": values,
            "person_size": env.people.size,
            "detection_range": env.detection_range,
        }

    @staticmethod
    @jit
    def prepare(workspace: Workspace, stages: Array, observation: Observation, settings: MPCSettings) -> int:
        own, memory, constants, shape = (
            settings.own,
            workspace.own,
            workspace.data.constants,
            settings.observer.params,
        )
        for axis in range(3):
            memory.position[axis], memory.load[axis] = (
                workspace.data.state[POSITION + axis],
                workspace.data.state[LOAD + axis],
            )
        if workspace.steps == 0:
            memory.guide.n_boxes, memory.guide.fresh, memory.sill = 0, False, -1
            clear(memory.goal_velocity)
            memory.crowding = memory.retreat_until = memory.stalled_since = memory.slow_until = 0.0
            constants.journey = max(distance(memory.position, observation.goal), 1.0)
        copy(memory.guide.room, observation.room)
        if (
            not _read_obstacles(workspace, observation, own, settings.observer.clock.period)
            or is_lost(memory.position, observation.room)
            or min(observation.room) <= 0.0
        ):
            return FAILED

        constants.params[0], constants.weights[0] = shape, own.weights
        constants.wall_margin, constants.wall_field = own.options.wall_margin, own.options.wall_field
        constants.ceiling_field = own.options.ceiling_field
        constants.fade, constants.glide_slope = own.options.fade, own.options.glide_slope
        copy(constants.wind, workspace.observer.wind)
        copy(constants.room, observation.room)
        reachable = choose_route(workspace, observation, own, shape)
        set_sill(constants, memory, own, shape)
        mind_people(workspace, observation, own)
        watch_for_deadlock(workspace, observation.time)
        set_targets(stages, workspace, observation, settings, reachable and own.options.predict_goal > 0)
        directions = int(own.options.steering_directions) if own.weights.steering > 0.0 else 0
        steer(
            constants.heading, workspace.data, memory.position, memory.goal, directions, own.detection_range
        )
        return SOLVED if reachable else UNREACHABLE

    @staticmethod
    @jit
    def guess(plan: Array, workspace: Workspace, stages: Array, settings: MPCSettings, attempt: int) -> None:
        """Hold some tilt for a while, and then follow the route at some speed."""
        memory, stream = workspace.own, workspace.stream
        hold, speed, heading, tilt, wait = 0.0, 0.8, 0.0, 0.0, 0.0
        if attempt > 0:
            hold, speed = uniform(stream, 0.1, 1.2), uniform(stream, 0.0, 2.5)
            heading, tilt = uniform(stream, 0.0, 2.0 * math.pi), uniform(stream, 0.5, 1.4)
            if workspace.deadlock:  # back off, which also starts a swing, and then make a run for it
                point_along(memory.guide, 1.0, memory.here)
                heading = math.atan2(memory.position[1] - memory.here[1], memory.position[0] - memory.here[0])
                hold, speed, wait = uniform(stream, -0.3, 0.8), uniform(stream, 1.5, 3.0), 1.0
        for k in range(len(plan) - 1):
            node, stage = plan[k], stages[k]
            flown = max(stage.time - wait * max(hold, 0.0), 0.0)
            point_along(memory.guide, speed * flown, memory.here)
            point_along(memory.guide, speed * (flown + stage.duration), memory.next)
            node.x[POSITION + 2], node.gain[2, POSITION + 2] = memory.next[2], -CLIMB_GAIN
            for axis in range(2):
                sign = PITCH_ROLL_SIGN[axis]
                if stage.time < hold:
                    node.u[axis] = sign * tilt * (math.cos(heading) if axis == 0 else math.sin(heading))
                else:
                    node.x[POSITION + axis] = memory.here[axis]
                    node.x[VELOCITY + axis] = (memory.next[axis] - memory.here[axis]) / stage.duration
                    node.gain[axis, POSITION + axis] = -sign * POSITION_GAIN
                    node.gain[axis, VELOCITY + axis] = -sign * VELOCITY_GAIN
        if settings.own.weights.obedience > 0.0:
            clear(plan[0].gain)
            copy(plan[0].u, workspace.data.constants.wish)

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace, settings: MPCSettings) -> None:
        for axis in range(2):
            action[axis] = (
                -PITCH_ROLL_SIGN[axis] * VELOCITY_GAIN * workspace.observer.observed[VELOCITY + axis]
            )
        action[2] = 0.0


class BoxController(BebopController):
    problem = BoxProblem


class EllipsoidController(BebopController):
    problem = EllipsoidProblem
