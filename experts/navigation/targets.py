"""The NMPC's targets: along the path planner's route, over a gap's lower edge, and out of a deadlock."""

import math

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Observation, Params, Record
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.navigation.path_planner import Grid, find_route, first_gap_edge, point_along, quad_gap
from mavp_gym.experts.navigation.problem import LOAD, POSITION
from mavp_gym.experts.navigation.records import NMPCMemory, NMPCSettings
from mavp_gym.world.contact import outside

STALLED = 0.5  # m
RUN_UP = 2.0  # m
STALL_TIME = 0.8  # s
RETREAT_TIME = 1.5  # s


@jit
def choose_route(
    workspace: Workspace[NMPCMemory],
    grid: Grid,
    observation: Observation,
    tuning: NMPCSettings,
    shape: Params,
) -> bool:
    """Find the way to the goal, or else make stopping the goal and return False."""
    memory = workspace.memory
    planner = workspace.memory.planner
    copy(memory.goal, observation.goal)
    if tuning.load_goal:
        memory.goal[2] += shape.cable_length
    copy(workspace.data.constants.goal, memory.goal)
    reachable = not outside(memory.goal, planner.room)
    for i in range(planner.n_boxes):
        reachable &= quad_gap(planner.boxes[i], memory.goal, shape) > 0.0
    if not tuning.options.reference_path:
        planner.n_boxes = 0
    if not (reachable and find_route(planner, grid, memory.position, memory.goal, shape)):
        copy(memory.goal, memory.position)
        copy(planner.points[0], memory.position)
        copy(planner.points[1], memory.position)
        planner.n_points = 2
        clear(workspace.data.constants.goal)  # the middle of the room, which shrinks no wall's margin
        workspace.data.constants.goal[2] = (planner.room[2] + shape.cable_length) / 2
        return False
    return True


@jit
def set_gap_edge(constants: Record, memory: NMPCMemory, tuning: NMPCSettings, shape: Params) -> None:
    """The last edge stays until the load is clear of it, although the route from the quadrotor has left it."""
    index, point = first_gap_edge(memory.planner, shape)
    if index >= 0 and (
        memory.gap_edge < 0 or index == memory.gap_edge or distance(memory.load, constants.gap_edge) > 1.0
    ):
        memory.gap_edge = index
        copy(constants.gap_edge, memory.planner.points[point])
    clear(constants.gap_edge_normal)
    if memory.gap_edge >= 0:
        box = memory.planner.boxes[memory.gap_edge]
        axis = 0 if box.half[0] <= box.half[1] else 1
        constants.gap_edge_normal[axis] = 1.0
        constants.gap_edge_depth = box.half[axis]
        constants.gap_edge[axis] = box.position[axis]
        constants.gap_edge[2] = (
            box.position[2] + box.half[2] + shape.load_radius + tuning.options.gap_edge_margin
        )


@jit
def _stalls(workspace: Workspace[NMPCMemory]) -> bool:
    """Whether the last plan ends short of the next low gap, or, without one, near where the quadrotor is."""
    memory = workspace.memory
    constants = workspace.data.constants
    if first_gap_edge(memory.planner, constants.params[0])[0] < 0:
        return distance(workspace.final_state[POSITION : POSITION + 3], memory.position) < STALLED
    axis = 0 if constants.gap_edge_normal[0] else 1
    load_side = workspace.final_state[LOAD + axis] - constants.gap_edge[axis]
    quad_side = memory.position[axis] - constants.gap_edge[axis]
    return load_side * quad_side > 0.0


@jit
def handle_deadlock(workspace: Workspace[NMPCMemory], time: float) -> None:
    """If multi-start finds no way through a low gap from close by, move back far enough to gain speed."""
    memory = workspace.memory
    constants = workspace.data.constants
    planner = workspace.memory.planner
    workspace.deadlock = planner.n_points > 2 and (not workspace.warm or _stalls(workspace))
    if workspace.deadlock and workspace.warm and memory.gap_edge < 0:
        memory.slow_until = time + RETREAT_TIME
    near_gap = memory.gap_edge >= 0 and distance(memory.load, constants.gap_edge) < RUN_UP / 2
    if not (workspace.deadlock and near_gap):
        memory.stalled_since = time
    if time - memory.stalled_since > STALL_TIME:
        memory.retreat_until = time + RETREAT_TIME
    if time < memory.retreat_until:
        workspace.deadlock = False
        planner.n_points = 2
        for axis in range(2):
            side = math.copysign(RUN_UP, memory.position[axis] - constants.gap_edge[axis])
            memory.goal[axis] = constants.gap_edge[axis] + side * constants.gap_edge_normal[axis]
        memory.goal[2] = constants.gap_edge[2] + 0.6 * constants.params[0].cable_length
        copy(planner.points[1], memory.goal)


@jit
def set_targets(
    stages: Array,
    workspace: Workspace[NMPCMemory],
    observation: Observation,
    settings: MPCSettings[NMPCSettings],
    moving: bool,
) -> None:
    memory = workspace.memory
    options = settings.controller.options
    velocity = observation.goal_velocity
    before = memory.goal_velocity
    turned = math.atan2(
        before[0] * velocity[1] - before[1] * velocity[0],
        before[0] * velocity[0] + before[1] * velocity[1] + 1e-9,
    )
    rate = turned / settings.observer.clock.period
    copy(memory.goal_velocity, velocity)
    # The line to a target far ahead can cross a wall. In a deadlock a slower target keeps to the route.
    speed = options.reference_speed * (0.35 if observation.time < memory.slow_until else 1.0)
    for stage in stages:
        clear(stage.target_velocity)
        if memory.planner.n_points > 2:
            point_along(memory.planner, options.reference_lead + speed * stage.time, stage.target)
            continue
        copy(stage.target, memory.goal)
        if moving and (velocity[0] or velocity[1]):
            time = stage.time + workspace.observer.delay
            half = rate * time / 2.0
            chord = time * (math.sin(half) / half if abs(half) > 1e-6 else 1.0)
            for axis in range(2):
                left = -velocity[1] if axis == 0 else velocity[0]
                stage.target[axis] += chord * (math.cos(half) * velocity[axis] + math.sin(half) * left)
                stage.target_velocity[axis] = (
                    math.cos(2.0 * half) * velocity[axis] + math.sin(2.0 * half) * left
                )
