"""The Bebop's NMPC, with the scenario tree in charge of people.

The tree's search picks a command and a path. The NMPC tracks them with the whole model, and keeps the constraints of
the room and the boxes. Only to swing the load through a low gap does it plan alone, with people as obstacles.
"""

import math
from typing import Annotated, Any, ClassVar

from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Observation, Params, Record, RecordArray, TypedRecord
from mavp_gym.experts.delivery.candidates import N_CANDIDATES, N_COLUMNS, LastPlan, keep_plan, roll_out
from mavp_gym.experts.delivery.config import DeliveryNMPCConfig, Search
from mavp_gym.experts.delivery.extra_costs import build_extra_costs, no_extra_costs
from mavp_gym.experts.delivery.futures import Forecast, PeopleMemory, follow_people, sample_futures
from mavp_gym.experts.delivery.horizon import N_CHECKS, N_STEPS, STEP, TIMES
from mavp_gym.experts.delivery.linear_model import N_STATES, PLACES, build_linearise, lqr_gains
from mavp_gym.experts.delivery.settings import DeliverySettings, pack_forecast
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
from mavp_gym.experts.navigation.path_planner import Grid, first_gap_edge, point_along
from mavp_gym.experts.navigation.problem import VELOCITY
from mavp_gym.experts.navigation.records import NMPCMemory
from mavp_gym.experts.solvers.records import padded_record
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
    people: PeopleMemory
    last_plans: Annotated[RecordArray[LastPlan], 2]  # along x and along y
    aim: Annotated[Array, 3]  # m, where the search is heading


class DeliveryScratch(TypedRecord):
    tree: Annotated[Tree, padded_record(Tree.fields())]
    forecast: Forecast
    grid: Grid
    extra_sums: Annotated[Array, N_CANDIDATES, N_COLUMNS]  # for a user's terms


@jit
def _roll_out_axes(
    tree: Tree, workspace: Workspace[DeliveryMemory], observation: Observation, tuning: DeliverySettings
) -> None:
    memory = workspace.memory
    options = tuning.search
    shape = workspace.data.constants.params[0]
    aim = memory.aim
    away = math.hypot(memory.position[0] - aim[0], memory.position[1] - aim[1])
    urgency = 1.0 + options.urgency * (observation.time / tuning.time_limit) ** 2
    seen_speed = max(options.view_speed * memory.people.tracker.visible_range, LEAST_SPEED_LIMIT)
    for index in range(2):
        now = tree.axes[index].situation
        copy(now.gain, tuning.gains[index])
        for i in range(N_STATES):
            now.start[i] = workspace.data.state[PLACES[index, i]]
        now.goal = aim[index]
        now.half_room = observation.room[index] / 2
        now.goal_weight = urgency * (abs(memory.position[index] - aim[index]) + SIDEWAYS) / (away + SIDEWAYS)
        now.speed_limit = min(options.speed_limit, seen_speed)
        now.quad_radius = shape.quad_radius
        now.load_radius = shape.load_radius
        roll_out(tree.axes[index], memory.last_plans[index], options)


@jit
def _add_boxes(tree: Tree, memory: DeliveryMemory, shape: Params, options: Search) -> None:
    """Those that are level with the hanging vehicle, both now and at the height that it is heading for."""
    height = memory.aim[2]
    set_risk(tree, shape.quad_radius + BOX_MARGIN, BOX_RISK_RANGE, 0.0, options.risk, options.discount_rate)
    for box in memory.planner.boxes[: memory.planner.n_boxes]:
        top = min(memory.position[2], height) + shape.quad_half_height
        bottom = max(memory.position[2], height) - shape.cable_length - shape.load_radius
        if box.position[2] - box.half[2] < top and box.position[2] + box.half[2] > bottom:
            for axis in range(2):
                for check in range(N_CHECKS):
                    tree.box_path[axis, check] = box.position[axis] + TIMES[check] * box.velocity[axis]
            add_risk(tree, tree.certain, tree.box_path[:], box.half)  # a view, as people's paths are
    flush_risk(tree, tree.certain)


@jit
def _add_stationary_people(
    tree: Tree, forecast: Forecast, goal: Array, half: Array, radius: float, options: Search
) -> None:
    """Their risk does not widen with the time ahead, and it narrows so as not to cover the goal."""
    for person in range(forecast.n_people):
        if forecast.stationary[person]:
            path = forecast.paths[0, person]
            gap_x = max(abs(path[0, 0] - goal[0]) - half[0], 0.0)
            gap_y = max(abs(path[1, 0] - goal[1]) - half[1], 0.0)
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
    tree: Tree,
) -> None:
    """Make the NMPC's problem that of following the search's result."""
    data = workspace.data
    height = workspace.memory.aim[2]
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
        scratch: DeliveryScratch,
    ) -> int:
        tuning = settings.controller
        memory = workspace.memory
        tree = scratch.tree
        forecast = scratch.forecast
        options = tuning.search
        shape = workspace.data.constants.params[0]
        starting = workspace.steps == 0
        if starting:
            for last in memory.last_plans:
                last.applied = 0.0
                clear(last.inputs)
        status = _prepare_nmpc(workspace, stages, observation, settings, scratch.grid)
        follow_people(
            forecast,
            memory.people,
            observation.obstacles,
            memory.position,
            memory.goal,
            tuning.forecast,
            starting,
        )
        if status == FAILED or not tuning.options.avoid or _at_low_gap(memory, workspace.data.constants):
            return status

        copy(memory.aim, memory.goal)
        if memory.planner.n_points > 2:
            point_along(memory.planner, ROUTE_LEAD, memory.aim)
        if not tuning.forecast_given:
            sample_futures(
                forecast, memory.people.tracker, memory.goal, tuning.forecast, workspace.observer.delay
            )
        linearise(shape, workspace.observer.wind, tree.axes[0].model, tree.axes[1].model)
        _roll_out_axes(tree, workspace, observation, tuning)
        begin_tree(tree)
        add_extra_costs(tree, scratch.extra_sums, workspace.data, memory.aim[2], settings.solver.penalty)
        _add_boxes(tree, memory, shape, options)
        half = tuning.forecast.half_person
        radius = tuning.keep_out + shape.quad_radius
        _add_stationary_people(tree, forecast, memory.goal, half, radius, options)
        add_people(tree, forecast, half, radius, options)
        choose(tree, options.temperature)
        for index in range(2):
            last = memory.last_plans[index]
            keep_plan(last, tree.axes[index], tree.chosen[index], tree.inputs[index], tuning.forecast.period)
        _track_choice(workspace, stages, observation, tuning, tree)
        return status

    return prepare


class DeliveryController(BoxController):
    config: ClassVar[Any] = DeliveryNMPCConfig
    settings = DeliverySettings.dtype()
    memory = DeliveryMemory.dtype()
    scratch = DeliveryScratch.dtype()
    prepare = staticmethod(build_prepare(Bebop))

    @classmethod
    def prepare_with(cls, node_cost: Kernel) -> Kernel:
        return build_prepare(cls.vehicle, build_extra_costs(cls.vehicle, node_cost))

    def pack(self, config: Any, env: Any) -> dict[str, Any]:
        return super().pack(config, env) | {
            "forecast": pack_forecast(config.prediction, env),
            "gains": lqr_gains(self.vehicle, self.vehicle().params.pack(env.vehicle), config.search.lqr),
            "time_limit": env.time_limit,
            "forecast_given": False,
        }
