"""From Courier's observation to the MPC's problem, its initial guess and its fallback."""

import math
from typing import Annotated, Any

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.compiled.rng import uniform
from mavp_gym.experts.courier.config import CourierMPCConfig, Obstacles, People, Reference, Weights
from mavp_gym.experts.courier.doorways import Doorway, yield_in_doorway
from mavp_gym.experts.courier.forecast import forecast
from mavp_gym.experts.courier.hanging import (
    CABLE_LENGTH,
    CLIMB_GAIN,
    DRONE,
    DRONE_VELOCITY,
    GAINS,
    LOAD,
    LOAD_VELOCITY,
    RESTING_HEIGHT,
    SURFACE_HEIGHT,
    braking_action,
    braking_gains,
    hang,
    load_clearance,
    measure_load_radius,
    spare_thrust,
)
from mavp_gym.experts.courier.problem import CourierProblem
from mavp_gym.experts.courier.reference import HOVER_HEIGHT, Situation, is_landing, set_targets
from mavp_gym.experts.courier.route import (
    Detour,
    Route,
    avoid_standing_people,
    distance_along,
    go_straight,
    read_route,
)
from mavp_gym.experts.courier.scene import NO_LIMIT, Rules, Scene, pack_rules, place_of, ramp, read_scene
from mavp_gym.experts.delivery.linear_model import PLACES
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, Controller
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.experts.solvers.records import Plan, ProblemData
from mavp_gym.tasks.courier import Courier
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.world.roadmap import HULL
from mavp_gym.world.shapes import separation

LEAD = 0.6  # m by which the reference may run ahead of the last plan's end
VIEW_RATE = 0.8  # 1/s; the speed is at most this times the distance within which nothing is missing
BRAKING_SHARE = 0.4  # of the acceleration at full tilt, on which the reference may count
STRAIGHT_HEIGHT = 0.6  # m of the load above the higher surface, without `avoid`
NEAR_MARK = 0.3, 0.7  # m from it, between which obstacles' fields fade and their margins halve
TAUT_TIME = 0.08  # s before the cable is taut, at which the thrust must begin to rise
TAUT_SLACK = 0.005  # m
PULL_GAIN = (
    12.0  # m/s^2 of thrust for each metre by which the drone's climb falls short, while the load rests
)
PULL_LEAD = 1.0  # m/s^2 by which that thrust may differ from the last command


class Settings(TypedRecord):
    avoid: bool
    weights: Weights
    reference: Reference
    obstacles: Obstacles
    people: People
    rules: Rules
    hull: Annotated[Record, HULL]
    gains: Annotated[Array, GAINS[0], GAINS[1]]


class Memory(TypedRecord):
    load_radius: float  # m
    pull: float  # N that the drone is to carry beyond its own weight, while the load rests
    height: float  # m, the drone's in the last observation
    doorway: Doorway
    # The rest is working space.
    scene: Scene
    route: Route
    situation: Situation
    velocity: Annotated[Array, 3]  # m/s


@jit
def _set_items(data: ProblemData, scene: Scene) -> None:
    data.n_items = scene.count
    for i in range(scene.count):
        item = data.items[i]
        obstacle = scene.obstacles[i]
        copy(item.position, obstacle.position)
        copy(item.half, obstacle.half)
        copy(item.velocity, obstacle.velocity)
        item.girth = obstacle.girth
        item.cosine, item.sine = obstacle.cosine, obstacle.sine
        item.person = obstacle.person
        if obstacle.person:
            forecast(item, obstacle, scene)


@jit
def _assess(
    situation: Situation, workspace: Workspace[Memory], observation: Observation, own: Settings
) -> None:
    state = workspace.observer.state
    params = workspace.observer.params
    copy(situation.goal, observation.goal)
    situation.route_length = observation.route_length
    situation.surface = state[SURFACE_HEIGHT] + params.load_radius
    situation.cable_length = state[CABLE_LENGTH]
    situation.resting = load_clearance(state, params) < RESTING_HEIGHT
    situation.landing = is_landing(situation, state, own.rules, own.reference.aim_share)
    situation.speed = min(own.reference.speed, VIEW_RATE * workspace.memory.scene.visible_range)
    full_tilt = GRAVITY * math.radians(params.tilt_gain * params.max_tilt_deg)
    situation.acceleration = min(own.reference.acceleration, BRAKING_SHARE * full_tilt)


@jit
def _choose_route(
    memory: Memory, detour: Detour, state: Array, observation: Observation, own: Settings, period: float
) -> None:
    route = memory.route
    situation = memory.situation
    scene = memory.scene
    drone = place_of(state[DRONE:])
    read_route(route, observation, drone)
    if not own.avoid:
        situation.route_length = separation(drone, place_of(situation.goal))
        height = max(situation.surface, situation.goal[2]) + STRAIGHT_HEIGHT + situation.cable_length
        go_straight(route, place_of(situation.goal), height)
    if situation.resting:
        go_straight(route, place_of(state[LOAD:]), route.points[0, 2])
    elif situation.landing:
        go_straight(route, place_of(situation.goal), route.points[0, 2])
    elif own.avoid:
        keep_out = own.rules.keep_out
        if not yield_in_doorway(route, memory.doorway, scene, own.hull.radius, keep_out, own.people, period):
            avoid_standing_people(route, detour, scene, own.hull, keep_out, own.reference.detour)


@jit
def _support(workspace: Workspace[Memory], climb_rate: float, period: float) -> float:
    """The newtons of the load's weight that its surface is to bear, for the drone to have this `climb_rate`.

    Motion capture shows neither the length of a slack cable nor the mass of a resting load. So the integral of the
    climb rate's error adds to the thrust. It is taken from heights, since a cable that pulls unseen biases velocities.
    """
    memory = workspace.memory
    state = workspace.observer.state
    params = workspace.observer.params
    height = workspace.observer.observed[DRONE + 2]
    shortfall = period * climb_rate - (height - memory.height)
    memory.height = height
    mass = params.quad_mass + params.load_mass
    if workspace.steps > 0 and memory.situation.resting:
        # It stays near the last command, or it would wind up while another pilot flies.
        given = spare_thrust(workspace.observer.unknowns.model.applied[0], params)
        lowest = min(given, 0.0) - mass * PULL_LEAD
        highest = max(given, 0.0) + mass * PULL_LEAD
        memory.pull = min(max(memory.pull + PULL_GAIN * mass * shortfall, lowest), highest)
    else:
        memory.pull = 0.0
    if not memory.situation.resting:
        return 0.0
    support = params.load_mass * GRAVITY - memory.pull
    slack = state[CABLE_LENGTH] - distance(state[DRONE:], state[LOAD:])
    taut = slack < TAUT_SLACK + TAUT_TIME * max(state[DRONE_VELOCITY + 2], 0.0)
    return min(support, 0.0) if taut and not memory.situation.landing else support


@jit
def _set_constants(workspace: Workspace[Memory], own: Settings) -> None:
    constants = workspace.data.constants
    observer = workspace.observer
    situation = workspace.memory.situation
    constants.params[0] = observer.params
    constants.params[0].cable_length = situation.cable_length
    constants.weights[0] = own.weights
    constants.obstacles[0] = own.obstacles
    constants.people[0] = own.people
    constants.speed_limit[0] = own.rules.speed_limit
    constants.keep_out = own.rules.keep_out
    constants.delay = observer.delay
    copy(constants.wind, observer.wind)
    copy(constants.room, workspace.memory.scene.room)

    # The surface under the load must not push it up from where it is, nor from where it is to be set down.
    clearance = workspace.data.state[LOAD + 2] - situation.surface
    reach = max(own.obstacles.field_range, own.obstacles.margin)
    lowest = min(clearance, -own.reference.slack) if situation.landing else clearance
    if situation.route_length < own.rules.goal_radius:
        lowest = min(lowest, HOVER_HEIGHT)
    constants.sink = max(reach - lowest, 0.0)
    # The mark may be nearer to an obstacle than the vehicle would otherwise go.
    away = ramp(situation.route_length, NEAR_MARK[0], NEAR_MARK[1])
    constants.obstacles[0].field *= away
    constants.obstacles[0].margin *= (1.0 + away) / 2.0
    constants.courtesy = 0.0 if situation.landing else ramp(clearance, HOVER_HEIGHT, 2.0 * HOVER_HEIGHT)


class CourierController(Controller):
    vehicle = Quadrotor
    problem = CourierProblem
    config = CourierMPCConfig
    settings = Settings.dtype()
    memory = Memory.dtype()
    scratch = Detour.dtype()
    longest_period = 0.1

    def pack(self, config: CourierMPCConfig, env: Any) -> dict[str, Any]:
        rules = pack_rules(env)
        if not config.avoid:
            rules["speed_limit"] = NO_LIMIT.model_dump()
        return config.model_dump() | {
            "rules": rules,
            "hull": Courier().pack(env)["hull"],
            "gains": braking_gains(env.vehicle),
        }

    @staticmethod
    @jit
    def prepare(
        workspace: Workspace[Memory],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[Settings],
        scratch: Detour,
    ) -> int:
        own = settings.controller
        memory = workspace.memory
        period = settings.observer.clock.period
        state = workspace.observer.state
        data = workspace.data
        situation = memory.situation
        if workspace.steps == 0:
            memory.doorway.waited = 0.0
            memory.doorway.quiet = math.inf
        memory.load_radius = measure_load_radius(
            workspace.observer, settings.observer, memory.load_radius, workspace.steps
        )
        read_scene(memory.scene, observation, place_of(state[DRONE:]), own.rules.detection_range)
        if not own.avoid:
            memory.scene.count = memory.scene.n_fixed = 0
            memory.scene.visible_range = math.inf
        if is_lost(state[DRONE:], memory.scene.room) or is_lost(state[LOAD:], memory.scene.room):
            return FAILED
        _assess(situation, workspace, observation, own)
        hang(state, 1.0 * situation.resting, data.state)
        _set_items(data, memory.scene)
        _set_constants(workspace, own)
        _choose_route(memory, scratch, state, observation, own, period)
        situation.furthest = math.inf
        if workspace.warm:
            situation.furthest = LEAD + distance_along(memory.route, place_of(workspace.final_state[LOAD:]))
        set_targets(stages, data, memory.route, situation, own.reference, own.rules)
        data.constants.support = _support(workspace, stages[0].target_velocity[2], period)
        return SOLVED

    @staticmethod
    @jit
    def guess(
        plan: Plan, workspace: Workspace[Memory], stages: Array, settings: MPCSettings[Settings], attempt: int
    ) -> None:
        """Stop by the braking law's gains. From the third attempt on, settle at a random velocity instead."""
        gains = settings.controller.gains
        for axis in range(2):
            drift = uniform(workspace.stream, -1.0, 1.0) if attempt > 1 else 0.0
            for node in plan:
                node.x[DRONE_VELOCITY + axis] = node.x[LOAD_VELOCITY + axis] = drift
                for i in range(GAINS[1]):
                    node.gain[axis, PLACES[axis, i]] = -gains[axis, i]
                node.gain[axis, DRONE + axis] = -node.gain[axis, LOAD + axis]  # so only the swing counts
                node.gain[2, DRONE_VELOCITY + 2] = -CLIMB_GAIN / GRAVITY

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace[Memory], settings: MPCSettings[Settings]) -> None:
        observer = workspace.observer
        still = workspace.memory.velocity
        clear(still)
        resting = 1.0 * (load_clearance(observer.state, observer.params) < RESTING_HEIGHT)
        gains = settings.controller.gains
        braking_action(observer.state, observer.params, observer.wind, gains, still, resting, action)
