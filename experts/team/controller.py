"""From Team's observation to the search, and from its choice to the MPC's problem."""

import math
from typing import Annotated, Any, ClassVar

import casadi as ca

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.delivery.futures import Forecast, PeopleMemory, follow_people, sample_futures
from mavp_gym.experts.delivery.horizon import N_CHECKS
from mavp_gym.experts.delivery.settings import ForecastSettings, pack_forecast
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, Controller
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.experts.solvers.records import ProblemData
from mavp_gym.experts.team import search
from mavp_gym.experts.team.config import Margins, Search, TeamMPCConfig, Weights
from mavp_gym.experts.team.extra_costs import build_extra_costs, no_extra_costs
from mavp_gym.experts.team.formation import Shapes, blend, file_share, pack_shapes
from mavp_gym.experts.team.guidance import SIDE_GAP, Situation, add_block, before_wall
from mavp_gym.experts.team.problem import TeamProblem, centre_of_mass
from mavp_gym.experts.team.search import Choice, Rollouts
from mavp_gym.sensing.obstacles import is_person
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.team import Team, team_of

TILT_SHARE = 0.85  # of the acceleration at full tilt, on which the search may count
HEIGHT_RATE = 2.5  # 1/s; near its height, the reference's climb rate is this times the distance
BRAKING_GAIN = 0.6  # action per m/s
OVERHEAD = 0.2  # m from a box that the team flies over to the load, and from the drones to the ceiling
DESCENT_RANGE = 0.3  # m from the goal, within which the load makes for the goal's height
FAR_BEHIND = 1e4  # m
WALL_SPACE = 0.25  # m that generated people leave between themselves and a wall


class Settings(TypedRecord):
    avoid: bool
    weights: Weights
    margins: Margins
    search: Search
    shapes: Shapes
    forecast: ForecastSettings
    keep_out: float  # m
    time_limit: float  # s


class Memory(TypedRecord):
    people: PeopleMemory
    choice: Choice
    # The rest is working space.
    situation: Situation
    load: Annotated[Array, 3]  # m
    goal: Annotated[Array, 3]  # m
    height: float  # m, that the load makes for


class Scratch(TypedRecord):
    forecast: Forecast
    rollouts: Rollouts


def _translate_start(vehicle: Team, n_states: int) -> Kernel:
    """`(state, params, wind, start, load, position, velocity, acceleration, extent)`: what is planned from.

    The last four are those of a `Situation`. In `start` no cable's ends are parting or closing, as rods need it.
    """
    state, action, params, wind, _ = vehicle.step_symbols()
    x = vehicle.state.split(state)
    p = vehicle.params.split(params)
    position = centre_of_mass(x.drone_positions, x.load_position, p)[:2]
    velocity = centre_of_mass(x.drone_velocities, x.load_velocity, p)[:2]
    drones_free, load_free, _ = vehicle.free_rates(x, ca.SX.zeros(action.shape), p, ca.vertcat(wind, 0))
    acceleration = centre_of_mass(ca.vertcat(*drones_free), load_free, p)[:2]
    extent = ca.fabs(x.load_position[:2] - position) + p.load_radius
    velocities = []
    for drone in vehicle.drones(x):
        extent = ca.fmax(extent, ca.fabs(drone.quad_position[:2] - position) + p.quad_radius)
        span = drone.quad_position - x.load_position
        parting = ca.dot(drone.quad_velocity - x.load_velocity, span) / (ca.sumsqr(span) + 1e-12)
        velocities.append(drone.quad_velocity - parting * span)
    start = vehicle.state.join(**vars(x) | {"drone_velocities": ca.vertcat(*velocities)})[:n_states]
    outputs = [start, x.load_position, position, velocity, acceleration, extent]
    return translate("team_start", [state, params, wind], outputs)


@jit
def _assess(
    situation: Situation, workspace: Workspace[Memory], observation: Observation, own: Settings
) -> None:
    params = workspace.observer.params
    for axis in range(2):
        situation.goal[axis] = observation.goal[axis]
        situation.opening[axis] = observation.opening[axis]
        inside = observation.room[axis] / 2.0 - own.shapes.ring_extent[axis] - SIDE_GAP
        situation.inside[axis] = max(inside, abs(situation.goal[axis]))
    situation.onwards = math.copysign(1.0, situation.goal[0] - situation.opening[0])
    if not (own.avoid and observation.opening_width < observation.room[1]):
        situation.opening[0] = -FAR_BEHIND * situation.onwards
    situation.half_opening = observation.opening_width / 2.0
    situation.half_length = own.shapes.file_extent[0]
    situation.leeway = max(situation.half_opening - own.shapes.file_extent[1] - SIDE_GAP, 0.0)
    situation.speed = own.search.speed
    situation.n_blocks = 0
    full_tilt = GRAVITY * math.tan(math.radians(params.tilt_gain * params.max_tilt_deg))
    situation.most_acceleration = min(own.search.acceleration, TILT_SHARE * full_tilt)
    situation.urgency = 1.0 + own.search.urgency * (observation.time / own.time_limit) ** 2


@jit
def _set_problem(workspace: Workspace[Memory], observation: Observation, own: Settings) -> None:
    """The constants, and the boxes as items."""
    data = workspace.data
    constants = data.constants
    constants.params[0] = workspace.observer.params
    constants.weights[0] = own.weights
    constants.margins[0] = own.margins
    constants.delay = workspace.observer.delay
    copy(constants.wind, workspace.observer.wind)
    copy(constants.room, observation.room)
    data.n_items = 0
    for slot in observation.obstacles:
        if own.avoid and slot.present and not is_person(slot, own.forecast.walking.size):
            item = data.items[data.n_items]
            data.n_items += 1
            copy(item.position, slot.position)
            copy(item.velocity, slot.velocity)
            for axis in range(3):
                item.half[axis] = slot.size[axis] / 2.0


@jit
def _keep_behind_wall(forecast: Forecast, memory: Memory, own: Settings) -> None:
    """The futures know of no wall. Nobody whom the opening does not fit comes nearer to it than is usual."""
    wall = memory.situation.opening[0]
    reach = own.forecast.half_person[0] + WALL_SPACE
    if memory.situation.half_opening > reach:
        return
    for person in range(forecast.n_people):
        offset = memory.people.tracker.tracks[person].position[0] - wall
        side = math.copysign(1.0, offset)
        nearest = min(abs(offset), reach)
        for future in range(forecast.n_futures):
            path = forecast.paths[future, person, 0]
            for check in range(N_CHECKS):
                path[check] = wall + side * max(side * (path[check] - wall), nearest)


@jit
def _forecast_people(
    forecast: Forecast, workspace: Workspace[Memory], observation: Observation, own: Settings
) -> None:
    memory = workspace.memory
    origin = memory.situation.position
    starting = workspace.steps == 0
    follow_people(forecast, memory.people, observation.obstacles, origin, memory.goal, own.forecast, starting)
    sample_futures(forecast, memory.people.tracker, memory.goal, own.forecast, workspace.observer.delay)
    _keep_behind_wall(forecast, memory, own)


@jit
def _choose_height(memory: Memory, data: ProblemData) -> float:
    """The goal's, or one above the boxes on the way there that the team can fly over."""
    params = data.constants.params[0]
    here = memory.load
    height = memory.goal[2]
    if math.hypot(memory.goal[0] - here[0], memory.goal[1] - here[1]) < DESCENT_RANGE:
        return height
    highest = data.constants.room[2] - OVERHEAD - params.cable_length
    middle = (here[0] + memory.goal[0]) / 2.0
    reach = abs(here[0] - middle) + OVERHEAD
    for box in data.items[: data.n_items]:
        above = box.position[2] + box.half[2] + OVERHEAD
        in_reach = box.position[2] - box.half[2] < memory.goal[2] + params.cable_length + OVERHEAD
        if above < highest and in_reach and abs(box.position[0] - middle) < reach + box.half[0]:
            height = max(height, above)
    return height


@inline
def _is_level(box: Record, memory: Memory, data: ProblemData) -> bool:
    """With the team, now or at the height that it makes for."""
    params = data.constants.params[0]
    bottom = min(memory.load[2], memory.height) - params.load_radius
    top = max(memory.load[2], memory.height) + params.cable_length + params.quad_half_height
    return box.position[2] - box.half[2] < top and box.position[2] + box.half[2] > bottom


@jit
def _find_blocks(memory: Memory, forecast: Forecast, data: ProblemData, own: Settings) -> None:
    """The boxes other than the wall, and the people who stay where they are."""
    situation = memory.situation
    reach_x = max(own.shapes.ring_extent[0], own.shapes.file_extent[0]) + SIDE_GAP
    reach_y = own.shapes.ring_extent[1] + SIDE_GAP
    for box in data.items[: data.n_items]:
        if box.position[0] != situation.opening[0] and _is_level(box, memory, data):
            add_block(
                situation, box.position[0], box.position[1], box.half[0] + reach_x, box.half[1] + reach_y
            )
    zone_x = own.forecast.half_person[0] + own.keep_out + reach_x
    zone_y = own.forecast.half_person[1] + own.keep_out + reach_y
    for person in range(forecast.n_people):
        if forecast.stationary[person]:
            spot = memory.people.tracker.tracks[person].spot
            add_block(situation, spot[0], spot[1], zone_x, zone_y)


@jit
def _score_manoeuvres(scratch: Scratch, memory: Memory, data: ProblemData, own: Settings) -> None:
    rollouts = scratch.rollouts
    search.begin_costs(rollouts, memory.situation, own.search)
    for box in data.items[: data.n_items]:
        if _is_level(box, memory, data):
            search.add_box(rollouts, box, own.search)
    search.add_people(rollouts, scratch.forecast, own.forecast.half_person, own.keep_out, own.search)


@jit
def _set_targets(stages: Array, rollouts: Rollouts, memory: Memory, own: Settings) -> None:
    shapes = own.shapes
    height = memory.load[2]
    for stage in stages:
        for axis in range(2):
            stage.target[axis] = search.chosen_at(rollouts, rollouts.positions, axis, stage.time)
            stage.target_velocity[axis] = search.chosen_at(rollouts, rollouts.velocities, axis, stage.time)
        climb_rate = HEIGHT_RATE * (memory.height - height)
        climb_rate = min(max(climb_rate, -own.search.climb_rate), own.search.climb_rate)
        stage.target[2] = height
        stage.target_velocity[2] = climb_rate
        height += climb_rate * stage.duration
        share = file_share(before_wall(memory.situation, stage.target[0]))
        for drone in range(len(stage.places)):
            for axis in range(2):
                stage.places[drone, axis] = blend(shapes.ring[drone, axis], shapes.file[drone, axis], share)


def _build_prepare(vehicle: Team, n_states: int, add_extra_costs: Kernel = no_extra_costs) -> Kernel:
    find_start = _translate_start(vehicle, n_states)

    @jit
    def prepare(
        workspace: Workspace[Memory],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[Settings],
        scratch: Scratch,
    ) -> int:
        own = settings.controller
        memory = workspace.memory
        observer = workspace.observer
        now = memory.situation
        rollouts = scratch.rollouts
        if workspace.steps == 0:
            memory.choice.index = search.DIRECT
        find_start(
            observer.state, observer.params, observer.wind,
            workspace.data.state, memory.load, now.position, now.velocity, now.acceleration, now.extent,
        )  # fmt: skip
        _set_problem(workspace, observation, own)
        if is_lost(memory.load, workspace.data.constants.room):
            return FAILED
        copy(memory.goal, observation.goal)
        memory.height = _choose_height(memory, workspace.data)
        _assess(now, workspace, observation, own)
        if own.avoid:
            _forecast_people(scratch.forecast, workspace, observation, own)
            _find_blocks(memory, scratch.forecast, workspace.data, own)
        search.roll_out(rollouts, now, own.shapes, memory.choice, settings.observer.clock.period)
        if own.avoid:
            _score_manoeuvres(scratch, memory, workspace.data, own)
            add_extra_costs(rollouts, workspace.data, memory.height, settings.solver.penalty)
            search.choose(rollouts, memory.choice)
        _set_targets(stages, rollouts, memory, own)
        return SOLVED

    return prepare


class TeamController(Controller):
    """`adapt` gives the subclass for the environment's number of drones."""

    n_drones: ClassVar[int]
    config = TeamMPCConfig
    settings = Settings.dtype()
    memory = Memory.dtype()
    scratch = Scratch.dtype()
    longest_period = 0.1

    def __init_subclass__(cls) -> None:
        if "n_drones" in vars(cls):
            cls.vehicle = team_of(cls.n_drones).smooth()
            cls.problem = type(f"{cls.__name__}Problem", (TeamProblem,), {"vehicle": cls.vehicle()})
            cls.prepare = staticmethod(_build_prepare(cls.vehicle(), cls.problem.n_states))  # type: ignore[method-assign]

    @classmethod
    def adapt(cls, config: TeamMPCConfig, env: Any) -> tuple[type[Controller], TeamMPCConfig]:
        sizes = {kind.n_drones: kind for kind in (ControllerOfTwo, ControllerOfThree, ControllerOfFour)}
        return sizes[env.n_drones], config

    @classmethod
    def prepare_with(cls, node_cost: Kernel) -> Kernel:
        vehicle = team_of(cls.n_drones)()
        n_states = cls.problem.n_states
        return _build_prepare(vehicle, n_states, build_extra_costs(vehicle, n_states, node_cost))

    def pack(self, config: TeamMPCConfig, env: Any) -> dict[str, Any]:
        return config.model_dump() | {
            "shapes": pack_shapes(config.formation, env, narrow=config.avoid),
            "forecast": pack_forecast(config.prediction, env),
            "keep_out": env.keep_out or 0.0,
            "time_limit": env.time_limit,
        }

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace[Memory], settings: MPCSettings[Settings]) -> None:
        """Each drone damps its own velocity. The drones' velocities follow their positions in the state."""
        velocities = workspace.observer.state[len(action) :]
        for first in range(0, len(action), 3):
            action[first] = -BRAKING_GAIN * velocities[first]
            action[first + 1] = BRAKING_GAIN * velocities[first + 1]
            action[first + 2] = -BRAKING_GAIN * velocities[first + 2]


class ControllerOfTwo(TeamController):
    n_drones = 2


class ControllerOfThree(TeamController):
    n_drones = 3


class ControllerOfFour(TeamController):
    n_drones = 4
