"""From a Bebop's observation to the NMPC's problem, its initial guesses and its fallback."""

import math
from typing import Any, ClassVar

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Observation
from mavp_gym.compiled.rng import uniform
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, UNREACHABLE, Controller
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.experts.navigation.config import NMPCConfig
from mavp_gym.experts.navigation.path_planner import Grid, add_box, point_along
from mavp_gym.experts.navigation.people import (
    adapt_to_people,
    displacement_per_acceleration,
    estimate_acceleration,
)
from mavp_gym.experts.navigation.problem import (
    LOAD,
    POSITION,
    VELOCITY,
    BoxProblem,
    EllipsoidProblem,
)
from mavp_gym.experts.navigation.records import NMPCMemory, NMPCSettings
from mavp_gym.experts.navigation.steering import steer
from mavp_gym.experts.navigation.targets import (
    RUN_UP,
    choose_route,
    handle_deadlock,
    set_gap_edge,
    set_targets,
)
from mavp_gym.experts.solvers.problem import Problem
from mavp_gym.experts.solvers.records import Plan
from mavp_gym.sensing.obstacles import is_person
from mavp_gym.tasks.delivery import DeliveryConfig
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.bebop import Bebop

# The feedback of guesses and of braking.
POSITION_GAIN = 1.6  # action per m
VELOCITY_GAIN = 1.2  # action per m/s
CLIMB_GAIN = 2.0  # action per m
UNBOUNDED = 1e4  # m, the half-height of a keep-out zone
PITCH_ROLL_SIGN = (1.0, -1.0)  # of the acceleration along x and y


@jit
def _read_obstacles(
    workspace: Workspace[NMPCMemory], observation: Observation, tuning: NMPCSettings, period: float
) -> bool:
    """Fill the items, and add the boxes to the path planner's map. False if the quadrotor's centre is inside one."""
    data = workspace.data
    free = True
    data.n_items = 0
    swinging = (
        workspace.memory.gap_edge >= 0
        and distance(workspace.memory.load, data.constants.gap_edge) < 2 * RUN_UP
    )
    for slot in observation.obstacles:
        if slot.present and tuning.options.avoid:
            person = is_person(slot, tuning.person_size)
            item = data.items[data.n_items]
            margins = tuning.people if person else tuning.gaps if swinging else tuning.boxes
            item.margin = margins.margin
            item.field_range = margins.field_range
            item.inflation = margins.inflation
            item.strength = margins.strength
            inside = True
            for axis in range(3):
                item.position[axis] = slot.position[axis] + workspace.observer.delay * slot.velocity[axis]
                item.velocity[axis] = slot.velocity[axis]
                item.half[axis] = slot.size[axis] / 2
                inside &= abs(observation.vehicle[POSITION + axis] - slot.position[axis]) < item.half[axis]
            free &= not inside
            item.keep_out = 0.0
            if person and tuning.has_keep_out:
                item.keep_out = tuning.keep_out
                item.half[2] = UNBOUNDED
            clear(item.acceleration)
            if person and workspace.steps > 0:
                estimate_acceleration(item, slot, workspace.memory.slots, period)
            data.n_items += 1
            if not person:
                add_box(workspace.memory.planner, slot, workspace.memory.position)
    for i in range(len(observation.obstacles)):
        workspace.memory.slots[i] = observation.obstacles[i]
    return free


class BebopController(Controller):
    vehicle: ClassVar[type[Vehicle]] = Bebop
    config = NMPCConfig
    longest_period = 0.15  # among people; boxes and the safety filter set a lower limit in their presets
    settings = NMPCSettings.dtype()
    memory = NMPCMemory.dtype()
    scratch = Grid.dtype()

    @classmethod
    def adapt(cls, config: NMPCConfig, env: EnvConfig) -> tuple[type[Controller], NMPCConfig]:
        if config.step is None and env.control_period < (config.least_step or 0):
            config = config.model_copy(update={"step": config.least_step})
        # The paper's obstacles have no scenario tree, so on Delivery too they leave the plain NMPC.
        return EllipsoidController if config.geometry == "ellipsoid" else cls, config

    def pack(self, config: NMPCConfig, env: Any) -> dict[str, Any]:
        values = config.model_dump()
        return values | {
            "options": values | {"hull_inside": config.hull_inside or env.solid_room},
            "person_size": env.people.size,
            "detection_range": env.detection_range,
            "solid_room": env.solid_room,
            "has_keep_out": env.keep_out is not None,
            "keep_out": env.keep_out or 0.0,
            "load_goal": isinstance(env, DeliveryConfig),
        }

    @staticmethod
    @jit
    def prepare(
        workspace: Workspace[NMPCMemory],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[NMPCSettings],
        scratch: Grid,
    ) -> int:
        tuning = settings.controller
        shape = workspace.observer.params if tuning.options.estimate_params else settings.observer.params
        memory = workspace.memory
        constants = workspace.data.constants
        for axis in range(3):
            memory.position[axis] = workspace.data.state[POSITION + axis]
            memory.load[axis] = workspace.data.state[LOAD + axis]
        if workspace.steps == 0:
            memory.planner.n_boxes = 0
            memory.planner.up_to_date = False
            memory.gap_edge = -1
            clear(memory.goal_velocity)
            memory.n_people = memory.retreat_until = memory.stalled_since = memory.slow_until = 0.0
            constants.start_distance = max(distance(memory.position, observation.goal), 1.0)
        copy(memory.planner.room, observation.room)
        if (
            not _read_obstacles(workspace, observation, tuning, settings.observer.clock.period)
            or is_lost(memory.position, observation.room)
            or min(observation.room) <= 0.0
        ):
            return FAILED

        constants.params[0] = shape
        constants.weights[0] = tuning.weights
        constants.wall_margin = tuning.options.wall_margin
        constants.wall_field_range = tuning.options.wall_field_range
        constants.ceiling_field_range = tuning.options.ceiling_field_range
        constants.hull_inside = tuning.options.hull_inside
        constants.solid_room = tuning.solid_room
        constants.discount_rate = tuning.options.discount_rate
        constants.glide_slope = tuning.options.glide_slope
        copy(constants.wind, workspace.observer.wind)
        copy(constants.room, observation.room)
        reachable = choose_route(workspace, scratch, observation, tuning, shape)
        set_gap_edge(constants, memory, tuning, shape)
        adapt_to_people(workspace, observation, tuning, settings.observer.clock.period)
        handle_deadlock(workspace, observation.time)
        set_targets(stages, workspace, observation, settings, reachable and tuning.options.predict_goal > 0)
        for stage in stages:
            ahead = workspace.observer.delay + stage.time
            stage.turn = displacement_per_acceleration(ahead, tuning.options.acceleration_time_constant)
        directions = int(tuning.options.steering_directions) if tuning.weights.steering > 0.0 else 0
        steer(
            constants.heading,
            workspace.data,
            memory.position,
            memory.goal,
            directions,
            tuning.detection_range,
        )
        return SOLVED if reachable else UNREACHABLE

    @staticmethod
    @jit
    def guess(
        plan: Plan,
        workspace: Workspace[NMPCMemory],
        stages: Array,
        settings: MPCSettings[NMPCSettings],
        attempt: int,
    ) -> None:
        """Hold a random tilt for a random time, and then track the route at a random speed."""
        memory = workspace.memory
        stream = workspace.stream
        hold = 0.0
        speed = 0.8
        heading = 0.0
        tilt = 0.0
        wait = 0.0
        if attempt > 0:
            hold = uniform(stream, 0.1, 1.2)
            speed = uniform(stream, 0.0, 2.5)
            heading = uniform(stream, 0.0, 2.0 * math.pi)
            tilt = uniform(stream, 0.5, 1.4)
            if workspace.deadlock:  # move back, which also starts a swing, and then fly forwards fast
                point_along(memory.planner, 1.0, memory.here)
                heading = math.atan2(memory.position[1] - memory.here[1], memory.position[0] - memory.here[0])
                hold = uniform(stream, -0.3, 0.8)
                speed = uniform(stream, 1.5, 3.0)
                wait = 1.0
        direction = math.cos(heading), math.sin(heading)
        for k in range(len(plan) - 1):
            node = plan[k]
            stage = stages[k]
            tracked = max(stage.time - wait * max(hold, 0.0), 0.0)
            point_along(memory.planner, speed * tracked, memory.here)
            point_along(memory.planner, speed * (tracked + stage.duration), memory.next)
            node.x[POSITION + 2] = memory.next[2]
            node.gain[2, POSITION + 2] = -CLIMB_GAIN
            node.gain[2, VELOCITY + 2] = -settings.controller.options.climb_damping
            for axis in range(2):
                sign = PITCH_ROLL_SIGN[axis]
                if stage.time < hold:
                    node.u[axis] = sign * tilt * direction[axis]
                else:
                    node.x[POSITION + axis] = memory.here[axis]
                    node.x[VELOCITY + axis] = (memory.next[axis] - memory.here[axis]) / stage.duration
                    node.gain[axis, POSITION + axis] = -sign * POSITION_GAIN
                    node.gain[axis, VELOCITY + axis] = -sign * VELOCITY_GAIN
        if settings.controller.weights.input_tracking > 0.0:
            clear(plan[0].gain)
            copy(plan[0].u, workspace.data.constants.policy_action)

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace[NMPCMemory], settings: MPCSettings[NMPCSettings]) -> None:
        for axis in range(2):
            action[axis] = (
                -PITCH_ROLL_SIGN[axis] * VELOCITY_GAIN * workspace.observer.observed[VELOCITY + axis]
            )
        action[2] = -settings.controller.options.climb_damping * workspace.observer.observed[VELOCITY + 2]


class BoxController(BebopController):
    problem: ClassVar[type[Problem]] = BoxProblem


class EllipsoidController(BebopController):
    problem = EllipsoidProblem
