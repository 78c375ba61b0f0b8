"""The reference for the load: up from its surface, along the route as fast as people allow, and down onto the mark.

Which of these is due follows from the state alone, so the expert can take over from any other pilot.
"""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import TypedRecord
from mavp_gym.experts.courier.config import Reference
from mavp_gym.experts.courier.forecast import forecast_place
from mavp_gym.experts.courier.hanging import DRONE, LOAD, LOAD_VELOCITY
from mavp_gym.experts.courier.route import Route, point_at
from mavp_gym.experts.courier.scene import Rules, place_of, ramp
from mavp_gym.experts.solvers.records import ProblemData
from mavp_gym.world.shapes import Place, separation
from mavp_gym.world.speed_rule import allowed_speed

HEAD_START = 0.2  # m/s by which the reference sets off faster than the load is
ARRIVAL_RATE = 2.5  # 1/s; near its end, the reference's speed is this times the distance
HEIGHT_RATE = 3.0  # 1/s, the same for its height
FLARE_RATE = 2.0  # 1/s; its climb rate grows by this times its height above a surface
GLIDE_SLOPE = 1.0  # of the descent towards the mark
HOVER_HEIGHT = 0.12  # m above a surface, from which the load may move sideways
LOOK_AHEAD = 0.5  # m along the route, to the height that the reference makes for
# The reference slows to LEAST_SHARE of its speed as it goes from the first to the second of these, in m, off that.
HEIGHT_ERRORS = 0.4, 1.1
LEAST_SHARE = 0.2
OFFSETS = 0.1, 0.4  # m from a resting load to the drone, between which lifting slows to a halt
LIFT_HEIGHT = 0.18  # m above a surface that the load makes for at least, away from the mark
CLIMB_SHARE = 0.7  # of the speed that people allow, which climbing may take
AIM_TIME = 0.25  # s ahead at which the load must still be over the mark
LAST_HEIGHT = 0.04  # m above the mark, below which a set-down goes on as long as it can succeed
LAST_SHARE = 0.85  # of the task's `goal_radius`, which counts as that
RESTING_SHARE = 0.98  # and within which a load that rests is left there


class Situation(TypedRecord):
    """What the reference depends on, beside the route."""

    goal: Annotated[Array, 3]  # m, the load's centre when it rests on the mark
    route_length: float  # m to the mark
    surface: float  # m, the height of the load's centre if it rested on what is under it
    cable_length: float  # m
    resting: bool
    landing: bool  # the load is over the mark, and is to be set down
    speed: float  # m/s, at most
    acceleration: float  # m/s^2
    furthest: float  # m along the route that the reference may go


@jit
def is_landing(situation: Situation, state: Array, rules: Rules, aim_share: float) -> bool:
    """`state` is the vehicle's own, with the load where it really is."""
    goal = place_of(situation.goal)
    if abs(situation.surface - situation.goal[2]) > HOVER_HEIGHT:
        return False
    miss = separation(place_of(state[LOAD:]), goal)
    if situation.resting:
        return miss < RESTING_SHARE * rules.goal_radius
    x = state[LOAD] + AIM_TIME * state[LOAD_VELOCITY]
    y = state[LOAD + 1] + AIM_TIME * state[LOAD_VELOCITY + 1]
    miss = max(miss, separation((x, y), goal))
    if state[LOAD + 2] < situation.surface + LAST_HEIGHT:
        return miss < max(LAST_SHARE, aim_share) * rules.goal_radius
    under_drone = separation(place_of(state[DRONE:]), goal) < rules.goal_radius
    return under_drone and miss < aim_share * rules.goal_radius


@jit
def _speed_among_people(data: ProblemData, place: Place, time: float, rules: Rules) -> float:
    constants = data.constants
    nearest = rules.detection_range
    for item in data.items[: data.n_items]:
        if item.person:
            gap = separation(forecast_place(item, constants.delay + time), place) - item.girth
            nearest = min(nearest, gap)
    gap = max(nearest - constants.params[0].quad_radius, rules.keep_out)
    return allowed_speed(rules.speed_limit, gap) - constants.people[0].speed_margin


@inline
def _speed_along(route: Route, state: Array) -> float:
    x, y, _ = point_at(route, LOOK_AHEAD)
    x, y = x - route.points[0, 0], y - route.points[0, 1]
    return max(x * state[LOAD_VELOCITY] + y * state[LOAD_VELOCITY + 1], 0.0) / (math.hypot(x, y) + 1e-9)


@inline
def _stopping_speed(distance: float, acceleration: float) -> float:
    knee = acceleration / ARRIVAL_RATE
    return math.sqrt(2.0 * acceleration * max(distance, 0.0) + knee**2) - knee


@inline
def _climb_rate(
    height: float, wanted: float, situation: Situation, options: Reference, rules: Rules
) -> float:
    rate = HEIGHT_RATE * (wanted - height)
    if rate > 0.0:
        gentle = options.lift_speed + FLARE_RATE * max(height - situation.surface, 0.0)
        return min(rate, gentle, options.climb_rate)
    above = max(height - situation.goal[2] - LAST_HEIGHT, 0.0)
    gentle = options.touchdown_share * rules.touchdown_speed + FLARE_RATE * above
    return -min(-rate, gentle, options.climb_rate)


@jit
def set_targets(
    stages: Array, data: ProblemData, route: Route, situation: Situation, options: Reference, rules: Rules
) -> None:
    """Fill in each stage's `target` and `target_velocity`, from the hanging load of `data.state` on."""
    height = data.state[LOAD + 2]
    # A drone that is not above a resting load would drag it.
    centred = 1.0 - ramp(route.distances[-1], OFFSETS[0], OFFSETS[1]) if situation.resting else 1.0
    distance = route.distances[-1] if situation.landing or situation.resting else 0.0
    speed = _speed_along(route, data.state) + HEAD_START
    for stage in stages:
        x, y, _ = point_at(route, distance)
        cruising = point_at(route, distance + LOOK_AHEAD)[2] - situation.cable_length
        to_mark = max(situation.route_length - distance, separation((x, y), place_of(situation.goal)))
        wanted = min(cruising, situation.goal[2] + HOVER_HEIGHT + GLIDE_SLOPE * to_mark)
        if situation.landing:
            wanted = situation.goal[2] - options.slack
        elif distance < LOOK_AHEAD and to_mark > rules.goal_radius:
            wanted = max(wanted, situation.surface + LIFT_HEIGHT)
        climb_rate = _climb_rate(height, wanted, situation, options, rules)
        if climb_rate > 0.0:
            climb_rate *= centred

        among_people = _speed_among_people(data, (x, y), stage.time, rules)
        climb_rate = min(max(climb_rate, -CLIMB_SHARE * among_people), CLIMB_SHARE * among_people)
        speed = min(speed + situation.acceleration * stage.duration, situation.speed)
        speed = min(speed, math.sqrt(max(among_people**2 - climb_rate**2, 0.0)))
        speed = min(speed, _stopping_speed(route.distances[-1] - distance, situation.acceleration))
        share = 1.0 - (1.0 - LEAST_SHARE) * ramp(abs(wanted - height), HEIGHT_ERRORS[0], HEIGHT_ERRORS[1])
        if distance < LOOK_AHEAD:
            share *= ramp(height - situation.surface, HOVER_HEIGHT / 2.0, HOVER_HEIGHT)
        speed = min(speed, share * situation.speed)
        distance += min(speed * stage.duration, max(situation.furthest - distance, 0.0))

        following = point_at(route, distance)
        stage.target[0], stage.target[1], stage.target[2] = x, y, height
        stage.target_velocity[0] = (following[0] - x) / stage.duration
        stage.target_velocity[1] = (following[1] - y) / stage.duration
        stage.target_velocity[2] = climb_rate
        height += climb_rate * stage.duration
