"""The Bebop's NMPC, with the scenario tree in charge of people.

The tree's search picks a command and a path. The NMPC tracks them with the whole model, and keeps the constraints of
the room and the boxes. Only to swing the load through a low gap does it plan alone, with people as obstacles.
"""

import math
from typing import Annotated, Any, ClassVar

import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Observation, Params, Record
from mavp_gym.experts.delivery.candidates import keep_plan, roll_out
from mavp_gym.experts.delivery.config import DeliveryNMPCConfig, Search
from mavp_gym.experts.delivery.extra_costs import build_extra_costs, no_extra_costs
from mavp_gym.experts.delivery.futures import Forecast, filter_people, sample_futures
from mavp_gym.experts.delivery.horizon import N_CHECKS, N_STEPS, STEP, TIMES
from mavp_gym.experts.delivery.linear_model import N_STATES, PLACES, build_linearise, lqr_gains
from mavp_gym.experts.delivery.settings import DeliverySettings
from mavp_gym.experts.delivery.tracks import Tracker, track_people
from mavp_gym.experts.delivery.tree import (
    Tree,
    add_people,
    add_risk,
    begin_tree,
    choose,
    flush_risk,
    set_risk,
)
from mavp_gym.experts.mpc.controller import FAILED
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.navigation.controller import CLIMB_GAIN, BoxController
from mavp_gym.experts.navigation.path_planner import first_gap_edge, point_along
from mavp_gym.experts.navigation.problem import VELOCITY
from mavp_gym.experts.navigation.records import NMPCMemory
from mavp_gym.sensing.obstacles import is_person
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.bebop import Bebop

ROUTE_LEAD = 1.2  # m along a route round boxes, at which the search aims
BOX_MARGIN = 0.02  # m; boxes are known exactly
BOX_RISK_RANGE = 0.03  # m
# The risk near a stationary person falls by a factor e at least this often between their zone and the goal,
RANGES_TO_GOAL = 8.0
LEAST_RISK_RANGE = 0.01  # m, unless that would be steeper than this
PAST_THE_EDGE = 1.0  # m
CLIMB_DAMPING = 0.3  # action per m/s
SIDEWAYS = 1.0  # m; from further off, the distance along the axis that leads to the goal counts most
LEAST_SPEED_LIMIT = 0.6  # m/s

_prepare_nmpc = BoxController.prepare


class DeliveryMemory(NMPCMemory):
    tracker: Tracker
    forecast: Forecast
    tree: Tree
    aim: Annotated[Array, 3]  # m, where the search is heading


@jit
def _roll_out_axes(
    workspace: Workspace[DeliveryMemory],
    observation: Observation,
    tuning: DeliverySettings,
    shape: Params,
    aim: Array,
) -> None:
    memory = workspace.memory
    options = tuning.search
    axes = workspace.memory.tree.axes
    away = math.hypot(memory.position[0] - aim[0], memory.position[1] - aim[1])
    urgency = 1.0 + options.urgency * (observation.time / tuning.time_limit) ** 2
    seen_speed = max(options.view_speed * memory.tracker.visible_range, LEAST_SPEED_LIMIT)
    for index in range(2):
        axis = axes[index]
        copy(axis.gain, tuning.gains[index])
        for i in range(N_STATES):
            axis.start[i] = workspace.data.state[PLACES[index, i]]
        axis.goal = aim[index]
        axis.half_room = observation.room[index] / 2
        axis.goal_weight = urgency * (abs(memory.position[index] - aim[index]) + SIDEWAYS) / (away + SIDEWAYS)
        axis.speed_limit = min(options.speed_limit, seen_speed)
        roll_out(axis, shape, options)


@jit
def _add_boxes(memory: DeliveryMemory, shape: Params, options: Search, height: float) -> None:
    """Those that are level with the hanging vehicle, both now and at the `height` that it is heading for."""
    tree = memory.tree
    set_risk(tree, shape.quad_radius + BOX_MARGIN, BOX_RISK_RANGE, 0.0, options.risk, options.discount_rate)
    for box in memory.planner.boxes[: memory.planner.n_boxes]:
        top = min(memory.position[2], height) + shape.quad_half_height
        bottom = max(memory.position[2], height) - shape.cable_length - shape.load_radius
        if box.position[2] - box.half[2] < top and box.position[2] + box.half[2] > bottom:
            for axis in range(2):
                for check in range(N_CHECKS):
                    tree.box_path[axis, check] = box.position[axis] + TIMES[check] * box.velocity[axis]
            add_risk(tree, tree.certain, tree.box_path, box.half)
    flush_risk(tree, tree.certain)


@jit
def _add_stationary_people(memory: DeliveryMemory, half: Array, radius: float, options: Search) -> None:
    """Their risk does not widen with the time ahead, and it narrows so as not to cover the goal."""
    tree = memory.tree
    forecast = memory.forecast
    for person in range(forecast.n_people):
        if forecast.stationary[person]:
            path = forecast.paths[0, person]
            gap_x = max(abs(path[0, 0] - memory.goal[0]) - half[0], 0.0)
            gap_y = max(abs(path[1, 0] - memory.goal[1]) - half[1], 0.0)
            clearance = math.hypot(gap_x, gap_y) - radius
            risk_range = min(max(clearance / RANGES_TO_GOAL, LEAST_RISK_RANGE), options.risk_range)
            set_risk(tree, radius + BOX_MARGIN, risk_range, 0.0, options.risk, options.discount_rate)
            add_risk(tree, tree.certain, path, half)
    flush_risk(tree, tree.certain)


@jit
def _track_choice(
    workspace: Workspace[DeliveryMemory],
    stages: Array,
    observation: Observation,
    tuning: DeliverySettings,
    height: float,
) -> None:
    """Make the NMPC's problem that of following the search's result."""
    data = workspace.data
    tree = workspace.memory.tree
    constants = workspace.data.constants
    weights = constants.weights[0]
    kept = 0
    item = 0
    for slot in observation.obstacles:
        if not slot.present:
            continue
        if not is_person(slot, tuning.person_size):
            data.items[kept] = data.items[item]
            kept += 1
        item += 1
    data.n_items = kept
    workspace.deadlock = False
    weights.input_tracking = tuning.search.input_tracking
    weights.progress = tuning.search.path_tracking
    weights.navigation = weights.final_speed = weights.speed_violation = 0.0
    weights.walls = weights.gap_edge = 0.0
    damping = CLIMB_DAMPING + tuning.options.climb_damping
    climb = CLIMB_GAIN * (height - workspace.memory.position[2]) - damping * data.state[VELOCITY + 2]
    constants.policy_action[2] = min(max(climb, -1.0), 1.0)
    for axis in range(2):
        constants.policy_action[axis] = tree.inputs[axis]
        path = tree.axes[axis].positions[:, tree.chosen[axis]]
        for stage in stages:
            place = min(stage.time / STEP, N_STEPS - 1e-6)
            step = int(place)
            stage.target[axis] = path[step] + (place - step) * (path[step + 1] - path[step])
            stage.target[2] = height


@jit
def _at_low_gap(memory: DeliveryMemory, constants: Record) -> bool:
    """Whether the route leads through one, or the load has only just passed it."""
    if first_gap_edge(memory.planner, constants.params[0])[0] >= 0:
        return True
    return memory.gap_edge >= 0 and distance(memory.load, constants.gap_edge) < PAST_THE_EDGE


def build_prepare(kind: type[Vehicle], add_extra_costs: Kernel = no_extra_costs) -> Kernel:
    linearise = build_linearise(kind)

    @jit
    def prepare(
        workspace: Workspace[DeliveryMemory],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[DeliverySettings],
    ) -> int:
        tuning = settings.controller
        memory = workspace.memory
        period = settings.observer.clock.period
        tracker = memory.tracker
        tree = memory.tree
        options = tuning.search
        shape = workspace.data.constants.params[0]
        if workspace.steps == 0:
            tracker.count = tracker.appeared = 0
            for axis in tree.axes:
                axis.last_input = 0.0
                clear(axis.last_plan)
        status = _prepare_nmpc(workspace, stages, observation, settings)
        track_people(
            tracker,
            observation.obstacles,
            memory.position,
            tuning.person_size,
            tuning.detection_range,
            tuning.prediction.memory,
            period,
        )
        if tuning.estimated and not tuning.forecast_given:
            filter_people(memory.forecast, tracker, memory.goal, tuning, workspace.steps == 0, period)
        if status == FAILED or not tuning.options.avoid or _at_low_gap(memory, workspace.data.constants):
            return status

        copy(memory.aim, memory.goal)
        if memory.planner.n_points > 2:
            point_along(memory.planner, ROUTE_LEAD, memory.aim)
        if not tuning.forecast_given:
            sample_futures(memory.forecast, tracker, memory.goal, tuning, workspace.observer.delay)
        linearise(shape, workspace.observer.wind, tree.axes[0].model, tree.axes[1].model)
        _roll_out_axes(workspace, observation, tuning, shape, memory.aim)
        begin_tree(tree)
        add_extra_costs(tree, workspace.data, memory.aim[2], settings.solver.penalty)
        _add_boxes(memory, shape, options, memory.aim[2])
        radius = tuning.keep_out + shape.quad_radius
        _add_stationary_people(memory, tuning.half_person, radius, options)
        add_people(tree, memory.forecast, tuning.half_person, radius, options)
        choose(tree, options.temperature)
        for index in range(2):
            keep_plan(tree.axes[index], tree.chosen[index], tree.inputs[index], period)
        _track_choice(workspace, stages, observation, tuning, memory.aim[2])
        return status

    return prepare


class DeliveryController(BoxController):
    config: ClassVar[Any] = DeliveryNMPCConfig
    settings = DeliverySettings.dtype()
    memory = DeliveryMemory.dtype()
    prepare = staticmethod(build_prepare(Bebop))

    @classmethod
    def prepare_with(cls, node_cost: Kernel) -> Kernel:
        return build_prepare(cls.vehicle, build_extra_costs(cls.vehicle, node_cost))

    def pack(self, config: Any, env: Any) -> dict[str, Any]:
        return super().pack(config, env) | {
            "walking": env.people.model_dump(),
            "noise": env.noise.model_dump(),
            "estimated": env.sensing != "exact",
            "half_person": np.array(env.people.size) / 2,
            "gains": lqr_gains(self.vehicle, self.vehicle().params.pack(env.vehicle), config.search.lqr),
            "time_limit": env.time_limit,
            "forecast_given": False,
        }
