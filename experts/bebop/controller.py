"""From a Bebop's observation to the NMPC's problem, its first guesses and its fallback."""

import math
from typing import Any

import numpy as np

from mavp_gym.compiled.jit import Array, Record, jit, record
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.rng import uniform
from mavp_gym.experts.bebop.config import Berth, NMPCConfig
from mavp_gym.experts.bebop.guide import GUIDE, find_route, first_sill, point_along, quad_gap, remember
from mavp_gym.experts.bebop.problem import BEBOP, WEIGHTS, BoxProblem, EllipsoidProblem
from mavp_gym.experts.bebop.steering import steer
from mavp_gym.experts.controller import HOPELESS, SOLVED, UNREACHABLE, Controller
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT, SLOTS
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.world.contact import outside

POSITION, VELOCITY, LOAD = (
    BEBOP.state[name].start for name in ("quad_position", "quad_velocity", "load_position")
)
POSITION_GAIN, VELOCITY_GAIN, CLIMB_GAIN = 1.6, 1.2, 2.0  # action per m and per m/s, for guesses and braking
PITCH_ROLL_SIGN = (1.0, -1.0)  # of the acceleration along x and y
MAX_ACCELERATION = 2.0  # m/s^2; a faster change of a person's velocity is a jump in the data, not a turn
STALLED, RUN_UP = 0.5, 2.0  # m
PATIENCE, RETREAT_TIME = 0.8, 1.5  # s
LOST = 0.3  # m outside the room, beyond which there is nothing to plan


@jit
def _is_person(slot: Record, own: Record) -> bool:
    return distance(slot.size, own.person_size) < 1e-4


@jit
def _anticipate(item: Record, slot: Record, previous: Array, duration: float, period: float) -> None:
    """Predict the velocity that a person is turning to, from the change since the last observation."""
    for before in previous:
        if before.present and distance(before.position, slot.position) < 2.0 * period + 0.05:
            change = distance(slot.velocity, before.velocity) / period
            if change < MAX_ACCELERATION:
                for axis in range(2):
                    item.velocity[axis] += duration * (slot.velocity[axis] - before.velocity[axis]) / period
            return


@jit
def _read_obstacles(work: Record, observation: Record, own: Record, period: float) -> bool:
    """Fill the items, and show the boxes to the guide. False if the quadrotor's centre is inside one."""
    data, free = work.data, True
    data.n_items = 0
    swinging = work.own.sill >= 0 and distance(work.own.load, data.constants.sill) < 2 * RUN_UP
    for slot in observation.obstacles:
        if slot.present and own.options.avoid:
            person = _is_person(slot, own)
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
                item.position[axis] = slot.position[axis] + work.observer.delay * slot.velocity[axis]
                item.velocity[axis], item.half[axis] = slot.velocity[axis], slot.size[axis] / 2
                inside &= abs(observation.vehicle[POSITION + axis] - slot.position[axis]) < item.half[axis]
            free &= not inside
            if person and work.steps > 0:
                _anticipate(item, slot, work.own.slots, own.options.anticipation, period)
            data.n_items += 1
            if not person:
                remember(work.own.guide, slot, work.own.position)
    for i in range(len(observation.obstacles)):
        work.own.slots[i] = observation.obstacles[i]
    return free


@jit
def _mind_people(work: Record, observation: Record, own: Record) -> None:
    """Fly above people's heads, and more slowly and warily the more of them there are."""
    constants, options, count = work.data.constants, own.options, 0
    for slot in observation.obstacles:
        count += slot.present > 0.0 and options.avoid > 0.0 and _is_person(slot, own)
    # It follows a rise at once and a fall slowly, since those who left the view are still about.
    work.own.crowding = max(count, 0.98 * work.own.crowding)
    density = min(max(work.own.crowding - options.few_people, 0.0) / (SLOTS - options.few_people), 1.0)
    constants.speed_limit = options.speed_limit + density * (options.crowd_speed_limit - options.speed_limit)
    constants.weights[0].field *= 1.0 + density * (options.crowd_wariness - 1.0)
    in_the_open = work.own.crowding > 0.5 and work.own.guide.n_points == 2
    constants.cruise_height = (
        min(options.cruise_height, observation.room[2] - options.wall_field) * in_the_open
    )


@jit
def _route(work: Record, observation: Record, own: Record, shape: Record) -> bool:
    """Find the way to the goal, or else make stopping the goal and return False."""
    memory, guide = work.own, work.own.guide
    copy(memory.goal, observation.goal)
    reachable = not outside(memory.goal, guide.room)
    for i in range(guide.n_boxes):
        reachable &= quad_gap(guide.boxes[i], memory.goal, shape) > 0.0
    if not own.options.guide:
        guide.n_boxes = 0
    if not (reachable and find_route(guide, memory.position, memory.goal, shape)):
        copy(memory.goal, memory.position)
        copy(guide.points[0], memory.position)
        copy(guide.points[1], memory.position)
        guide.n_points = 2
        return False
    return True


@jit
def _set_sill(constants: Record, memory: Record, own: Record, shape: Record) -> None:
    """The last sill stays until the load is clear of it, although the route from the quadrotor has left it."""
    index, point = first_sill(memory.guide, shape)
    if index >= 0 and (
        memory.sill < 0 or index == memory.sill or distance(memory.load, constants.sill) > 1.0
    ):
        memory.sill = index
        copy(constants.sill, memory.guide.points[point])
    clear(constants.sill_normal)
    if memory.sill >= 0:
        box = memory.guide.boxes[memory.sill]
        axis = 0 if box.half[0] <= box.half[1] else 1
        constants.sill_normal[axis], constants.sill_depth = 1.0, box.half[axis]
        constants.sill[axis] = box.position[axis]
        constants.sill[2] = box.position[2] + box.half[2] + shape.load_radius + own.options.sill_margin


@jit
def _stalls(work: Record) -> bool:
    """Whether the last plan ends short of the next low gap, or else hardly gets anywhere."""
    memory, constants = work.own, work.data.constants
    if first_sill(memory.guide, constants.params[0])[0] < 0:
        return distance(work.ending[POSITION : POSITION + 3], memory.position) < STALLED
    axis = 0 if constants.sill_normal[0] else 1
    return (work.ending[LOAD + axis] - constants.sill[axis]) * (
        memory.position[axis] - constants.sill[axis]
    ) > 0.0


@jit
def _watch_for_deadlock(work: Record, time: float) -> None:
    """If other starts find no way through a low gap from close by, fall back far enough for a run-up."""
    memory, constants, guide = work.own, work.data.constants, work.own.guide
    work.deadlock = guide.n_points > 2 and (not work.warm or _stalls(work))
    if not (work.deadlock and memory.sill >= 0 and distance(memory.load, constants.sill) < RUN_UP / 2):
        memory.stalled_since = time
    if time - memory.stalled_since > PATIENCE:
        memory.retreat_until = time + RETREAT_TIME
    if time < memory.retreat_until:
        work.deadlock, guide.n_points = False, 2
        for axis in range(2):
            side = math.copysign(RUN_UP, memory.position[axis] - constants.sill[axis])
            memory.goal[axis] = constants.sill[axis] + side * constants.sill_normal[axis]
        memory.goal[2] = constants.sill[2] + 0.6 * constants.params[0].cable_length
        copy(guide.points[1], memory.goal)


@jit
def _set_targets(stages: Array, work: Record, observation: Record, settings: Record, moving: bool) -> None:
    memory, options, velocity = work.own, settings.own.options, observation.goal_velocity
    before = memory.goal_velocity
    turned = math.atan2(
        before[0] * velocity[1] - before[1] * velocity[0],
        before[0] * velocity[0] + before[1] * velocity[1] + 1e-9,
    )
    rate = turned / settings.observer.clock.period
    copy(memory.goal_velocity, velocity)
    for stage in stages:
        clear(stage.target_velocity)
        if memory.guide.n_points > 2:
            point_along(memory.guide, options.guide_lead + options.guide_speed * stage.time, stage.target)
            continue
        copy(stage.target, memory.goal)
        if moving:
            time = stage.time + work.observer.delay
            half = rate * time / 2.0
            chord = time * (math.sin(half) / half if abs(half) > 1e-6 else 1.0)
            for axis in range(2):
                left = -velocity[1] if axis == 0 else velocity[0]
                stage.target[axis] += chord * (math.cos(half) * velocity[axis] + math.sin(half) * left)
                stage.target_velocity[axis] = (
                    math.cos(2.0 * half) * velocity[axis] + math.sin(2.0 * half) * left
                )


class BebopController(Controller):
    vehicle = Bebop
    config = NMPCConfig
    settings = record(
        ("options", Layout.of(NMPCConfig).dtype()),
        ("weights", WEIGHTS.dtype()),
        ("people", Layout.of(Berth).dtype()),
        ("boxes", Layout.of(Berth).dtype()),
        ("gaps", Layout.of(Berth).dtype()),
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
    def prepare(work: Record, stages: Array, observation: Record, settings: Record) -> int:
        own, memory, constants, shape = settings.own, work.own, work.data.constants, settings.observer.params
        lost = False
        for axis in range(3):
            memory.position[axis], memory.load[axis] = (
                work.data.state[POSITION + axis],
                work.data.state[LOAD + axis],
            )
            middle = observation.room[axis] / 2 * (axis == 2)
            lost |= not abs(memory.position[axis] - middle) < observation.room[axis] / 2 + LOST
        if work.steps == 0:
            memory.guide.n_boxes, memory.guide.fresh, memory.sill = 0, False, -1
            clear(memory.goal_velocity)
            memory.crowding = memory.retreat_until = memory.stalled_since = 0.0
            constants.journey = max(distance(memory.position, observation.goal), 1.0)
        copy(memory.guide.room, observation.room)
        if (
            not _read_obstacles(work, observation, own, settings.observer.clock.period)
            or lost
            or min(observation.room) <= 0.0
        ):
            return HOPELESS

        constants.params[0], constants.weights[0] = shape, own.weights
        constants.wall_margin, constants.wall_field = own.options.wall_margin, own.options.wall_field
        constants.fade, constants.glide_slope = own.options.fade, own.options.glide_slope
        copy(constants.wind, work.observer.wind)
        copy(constants.room, observation.room)
        reachable = _route(work, observation, own, shape)
        _set_sill(constants, memory, own, shape)
        _mind_people(work, observation, own)
        _watch_for_deadlock(work, observation.time)
        _set_targets(stages, work, observation, settings, reachable and own.options.predict_goal > 0)
        directions = int(own.options.steering_directions) if own.weights.steering > 0.0 else 0
        steer(constants.heading, work.data, memory.position, memory.goal, directions, own.detection_range)
        return SOLVED if reachable else UNREACHABLE

    @staticmethod
    @jit
    def guess(plan: Array, work: Record, stages: Array, settings: Record, attempt: int) -> None:
        """Hold some tilt for a while, and then follow the route at some speed."""
        memory, stream = work.own, work.stream
        hold, speed, heading, tilt, wait = 0.0, 0.8, 0.0, 0.0, 0.0
        if attempt > 0:
            hold, speed = uniform(stream, 0.1, 1.2), uniform(stream, 0.0, 2.5)
            heading, tilt = uniform(stream, 0.0, 2.0 * math.pi), uniform(stream, 0.5, 1.4)
            if work.deadlock:  # back off, which also starts a swing, and then make a run for it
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
            copy(plan[0].u, work.data.constants.wish)

    @staticmethod
    @jit
    def brake(action: Array, work: Record, settings: Record) -> None:
        for axis in range(2):
            action[axis] = -PITCH_ROLL_SIGN[axis] * VELOCITY_GAIN * work.observer.observed[VELOCITY + axis]
        action[2] = 0.0


class BoxController(BebopController):
    problem = BoxProblem


class EllipsoidController(BebopController):
    problem = EllipsoidProblem
