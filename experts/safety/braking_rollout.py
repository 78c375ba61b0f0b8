"""A rollout of one action and then of the braking fallback, in which the simulator's own geometry checks each rule."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import clear, copy, distance
from mavp_gym.compiled.records import Params, Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.courier.hanging import (
    CABLE_LENGTH,
    DRONE,
    DRONE_VELOCITY,
    GAINS,
    LOAD,
    LOAD_VELOCITY,
    QUADROTOR,
    RESTING_HEIGHT,
    SURFACE_HEIGHT,
    braking_action,
    load_clearance,
)
from mavp_gym.experts.courier.scene import Rules, Scene, place_of, ramp
from mavp_gym.experts.mpc.records import ObserverMemory
from mavp_gym.experts.safety.braking_config import AssumedPeople, Escape, Margins
from mavp_gym.sim.phases import build_geometry
from mavp_gym.vehicles.geometry import geometry_type
from mavp_gym.vehicles.quadrotor import NEARLY_TAUT
from mavp_gym.world.contact import footprint_gap, room_gap, swept_clearance
from mavp_gym.world.shapes import extent, gap_from_above, outwards, separation
from mavp_gym.world.speed_rule import allowed_speed, speed_margin
from mavp_gym.world.surfaces import surface_under

STEP = 0.05  # s, at most
MOST_STEPS = 70  # within which the vehicle must have settled
LEAST_TIME = 0.4  # s of braking, in which the action's effect shows
SETTLED_SPEED = 0.15  # m/s from the velocity that the fallback wants
SETTLED_SWING = 0.1  # rad
# Shares of the cable's length, from the load to the drone seen from above.
MOST_OFFSET = 0.2  # while the load rests, which a slanting cable would drag
MOST_SWING = 0.45  # in the air, where a wider swing magnifies the model's errors
MOST_SLACK = 0.05  # of the length, in the air; the model cannot foresee a snap well enough
MOST_LIFT_SPEED = 0.8  # m/s, of the drone while the load rests; a harder snap throws the load about
FLARE_RATE = 2.0  # 1/s; just above a surface, the load may sink faster by this times its height
CENTRING_RATE = 1.5  # 1/s, at which the fallback returns to above a resting load
SAME_SURFACE = 0.05  # m

TOUCHDOWN_SPEED = QUADROTOR.state["touchdown_speed"].start
LOAD_BODY = QUADROTOR.part_names.index("load")
GEOMETRY = geometry_type(QUADROTOR.symbolic_geometry[2])

_symbols = QUADROTOR.step_symbols()
_step = translate("braking_step", _symbols, [QUADROTOR.step(*_symbols)])
_find_geometry = build_geometry(QUADROTOR)


class RolloutSettings(TypedRecord):
    margins: Margins
    people: AssumedPeople
    escape: Escape
    rules: Rules
    period: float  # s
    gains: Annotated[Array, GAINS[0], GAINS[1]]


class Rollout(TypedRecord):
    # What the caller sets.
    seen: Scene
    spots: Annotated[Array, 2, 3]  # m, the places of the load's centre at which it may touch down
    # What a rollout changes.
    scene: Scene
    state: Annotated[Array, QUADROTOR.state.size]
    action: Annotated[Array, 3]
    escape: Annotated[Array, 3]  # m/s, the velocity that the fallback wants
    now: Annotated[Record, GEOMETRY]
    before: Annotated[Record, GEOMETRY]
    path: Annotated[Array, 1 + MOST_STEPS, 2, 3]  # m, the drone's and the load's positions
    steps: int


@inline
def _push(gap: float, escape: Escape) -> float:
    return escape.speed * (1.0 - ramp(gap, 0.0, escape.range))


@jit
def _find_escape(velocity: Array, state: Array, params: Params, scene: Scene, own: RolloutSettings) -> None:
    """Away from all that is near the hanging vehicle. A fixed obstacle counts double, as a person may move on."""
    drone = place_of(state[DRONE:])
    top = state[DRONE + 2] + params.quad_half_height
    bottom = state[LOAD + 2] - params.load_radius
    clear(velocity)
    for axis in range(2):
        gap = scene.room[axis] / 2.0 - abs(drone[axis]) - params.quad_radius
        velocity[axis] -= math.copysign(_push(gap, own.escape), drone[axis])
    up = _push(bottom, own.escape)
    down = _push(scene.room[2] - top, own.escape)
    for obstacle in scene.obstacles[: scene.count]:
        beside = gap_from_above(obstacle, drone) - params.quad_radius - obstacle.person * own.rules.keep_out
        if beside >= own.escape.range:
            continue
        above = bottom - obstacle.position[2] - extent(obstacle, 2)
        below = obstacle.position[2] - extent(obstacle, 2) - top
        if obstacle.person or beside > max(above, below):
            speed = _push(beside, own.escape) * (0.5 if obstacle.person else 1.0)
            away = outwards(obstacle, drone)
            for axis in range(2):
                velocity[axis] += speed * away[axis]
        elif above > below:
            up = max(up, _push(above, own.escape))
        else:
            down = max(down, _push(below, own.escape))
    velocity[2] = up - down


@jit
def fallback_action(
    action: Array, escape: Array, state: Array, observer: ObserverMemory, scene: Scene, own: RolloutSettings
) -> None:
    """Brake and damp the swing. A resting load is left where it is. Sets `escape` too."""
    slack = state[CABLE_LENGTH] - distance(state[DRONE:], state[LOAD:])
    resting = load_clearance(state, observer.params) < RESTING_HEIGHT and slack > NEARLY_TAUT
    if resting:
        for axis in range(2):
            escape[axis] = CENTRING_RATE * (state[LOAD + axis] - state[DRONE + axis])
        escape[2] = _push(state[DRONE + 2] - observer.params.quad_half_height - state[LOAD + 2], own.escape)
    else:
        _find_escape(escape, state, observer.params, scene, own)
    braking_action(state, observer.params, observer.wind, own.gains, escape, 1.0 * resting, action)


@jit
def _move_people(rollout: Rollout, time: float, duration: float, own: RolloutSettings) -> None:
    """Each person becomes a disc that holds all the places where they may be, `duration` after `time`."""
    scene = rollout.scene
    assumed = own.people
    drone = place_of(rollout.state[DRONE:])
    growth = assumed.acceleration * (time + duration / 2.0)
    for person in scene.obstacles[scene.n_fixed : scene.count]:
        towards = outwards(person, drone)
        closing = growth + person.velocity[0] * towards[0] + person.velocity[1] * towards[1]
        space = footprint_gap(person, rollout.now) - own.rules.keep_out - assumed.stopping_distance
        allowed = max(space, 0.0) / max(assumed.stopping_time, duration)
        share = allowed / closing if closing > allowed else 1.0
        person.girth += share * growth * duration
        for axis in range(2):
            person.position[axis] += share * person.velocity[axis] * duration


@inline
def _speed(velocity: Array) -> float:
    return math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)


@jit
def _handles_load(rollout: Rollout, params: Params, margin: float, own: RolloutSettings) -> bool:
    """Whether the load is clear of the surface under it, or else gentle with it where it may touch."""
    state = rollout.state
    load = place_of(state[LOAD:])
    clearance = load_clearance(state, params)
    gentle = own.margins.touchdown_share * own.rules.touchdown_speed
    if state[TOUCHDOWN_SPEED] > gentle:
        return False
    resting = clearance < RESTING_HEIGHT
    length = state[CABLE_LENGTH]
    if separation(load, place_of(state[DRONE:])) > (MOST_OFFSET if resting else MOST_SWING) * length:
        return False
    if resting and _speed(state[DRONE_VELOCITY:]) > MOST_LIFT_SPEED:
        return False
    if not resting and distance(state[DRONE:], state[LOAD:]) < (1.0 - MOST_SLACK) * length:
        return False
    if clearance > margin:
        return True
    if state[LOAD_VELOCITY + 2] < 0.0 and _speed(state[LOAD_VELOCITY:]) > gentle + FLARE_RATE * clearance:
        return False
    radius = own.margins.radius_share * own.rules.goal_radius
    for spot in rollout.spots:
        on_its_surface = abs(spot[2] - params.load_radius - state[SURFACE_HEIGHT]) < SAME_SURFACE
        if on_its_surface and separation(load, place_of(spot)) < radius:
            return True
    return False


@jit
def _keeps_rules(rollout: Rollout, params: Params, duration: float, own: RolloutSettings) -> bool:
    scene = rollout.scene
    state = rollout.state
    now = rollout.now
    rules = own.rules
    origin = rollout.path[0, 0]
    travelled = distance(state[DRONE:], origin)
    margin = own.margins.obstacle + own.margins.growth * travelled
    fixed = scene.obstacles[: scene.n_fixed]
    people = scene.obstacles[scene.n_fixed : scene.count]
    if room_gap(now, scene.room) <= margin or swept_clearance(fixed, now, rollout.before, duration) <= margin:
        return False
    climbed = abs(state[DRONE + 2] - origin[2])
    if not _handles_load(rollout, params, own.margins.surface + own.margins.growth * climbed, own):
        return False

    # Anything may be just out of view.
    unseen = scene.visible_range - separation(place_of(state[DRONE:]), place_of(origin)) - params.quad_radius
    fastest = max(_speed(state[DRONE_VELOCITY:]), _speed(state[LOAD_VELOCITY:]))
    if unseen < margin or fastest > allowed_speed(rules.speed_limit, max(unseen, rules.keep_out)):
        return False
    for person in people:
        if footprint_gap(person, now) <= rules.keep_out + own.margins.keep_out:
            return False
    swing = distance(state[DRONE_VELOCITY:], state[LOAD_VELOCITY:])
    return speed_margin(people, now, rules.speed_limit)[0] > own.margins.speed + own.margins.swing * swing


@inline
def _has_settled(rollout: Rollout) -> bool:
    state = rollout.state
    offset = separation(place_of(state[DRONE:]), place_of(state[LOAD:]))
    drone = distance(state[DRONE_VELOCITY:], rollout.escape)
    load = distance(state[LOAD_VELOCITY:], rollout.escape)
    return max(drone, load) < SETTLED_SPEED and offset < SETTLED_SWING * state[CABLE_LENGTH]


@inline
def _note_state(rollout: Rollout, params: Params) -> None:
    state = rollout.state
    _find_geometry(state, params, rollout.now)
    rollout.now.bodies[LOAD_BODY].support = state[SURFACE_HEIGHT]  # `_handles_load` judges that surface
    copy(rollout.path[rollout.steps, 0], state[DRONE:])
    copy(rollout.path[rollout.steps, 1], state[LOAD:])


@jit
def can_stop_after(action: Array, rollout: Rollout, observer: ObserverMemory, own: RolloutSettings) -> bool:
    """Whether the fallback brings the vehicle to rest within the rules, after this action for one control period.

    Args:
        action: In the observer's model, so after the actuators' gains and the trim.
        rollout: With `seen` and `spots` set.
        observer: Its state is the one in which the action will find the vehicle.
        own: The filter's settings.
    """
    state = rollout.state
    params = observer.params
    rollout.scene = rollout.seen
    rollout.steps = 0
    copy(state, observer.state)
    copy(rollout.action, action)
    state[TOUCHDOWN_SPEED] = 0.0
    _note_state(rollout, params)
    _move_people(rollout, 0.0, observer.delay, own)
    time = 0.0
    held = own.period
    while True:
        count = math.ceil(held / STEP - 1e-9)
        duration = held / count
        for _ in range(count):
            if rollout.steps == MOST_STEPS:
                return False
            rollout.steps += 1
            rollout.before = rollout.now
            _move_people(rollout, observer.delay + time, duration, own)
            _step(state, rollout.action, params, observer.wind, duration, state)
            time += duration
            _note_state(rollout, params)
            if not _keeps_rules(rollout, params, duration, own):
                return False
            fixed = rollout.scene.obstacles[: rollout.scene.n_fixed]
            state[SURFACE_HEIGHT] = surface_under(fixed, state[LOAD], state[LOAD + 1], state[LOAD + 2])[0]
        fallback_action(rollout.action, rollout.escape, state, observer, rollout.scene, own)
        if time > own.period + LEAST_TIME and _has_settled(rollout):
            return True
        held = max(own.period, STEP)
