"""Beginning an episode. All that is random in it follows from its seed alone."""

import math

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Kernel, inline, jit
from mavp_gym.compiled.linalg import clear, copy
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.rng import scramble, seed_stream, uniform
from mavp_gym.compiled.steps import count_steps
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Settings
from mavp_gym.sim.failures import clear_failure
from mavp_gym.sim.phases import Phases
from mavp_gym.sim.seeds import TRAINING_START
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.flight import split_lag
from mavp_gym.world.contact import bounding_circle, keep_out_clearance, leaves_room, room_gap, swept_clearance
from mavp_gym.world.motion import Tables, draw_obstacles, draw_point, move_obstacles, tracks_leave_room
from mavp_gym.world.obstacles import Obstacles
from mavp_gym.world.people import place_wanderer, stay_outside
from mavp_gym.world.reactive import place_reactive
from mavp_gym.world.wind import draw_wind

OK, START_BLOCKED, GOAL_BLOCKED, CROWDED, UNFAIR = range(5)
LAYOUT, WIND, NOISE, PARAMETERS, ACTUATORS = range(5)  # a stream each, so that none disturbs another
# Layouts are drawn until one leaves this margin and keeps recorded people off the start and the goal.
# A scene that cannot, such as a user's with a fixed start, is accepted in the last draws if nothing touches.
MARGIN = 0.15
STRICT_DRAWS = 100
ALL_DRAWS = 150
# Among keep-out zones, a drone that stayed where it is would be MARGIN clear of them for this long.
# The last draws ask only that it is outside them for as long as it takes to begin moving.
FAIR_TIME = 1.5  # s
LEAST_FAIR_TIME = 0.5  # s


@jit
def _reset_episode(episode: Episode, settings: Settings) -> None:
    episode.seed = episode.next_seed
    drawn = np.int64(scramble(np.uint64(episode.seed + 1)) >> np.uint64(3))
    episode.next_seed = int(drawn) + TRAINING_START
    episode.restart = False
    episode.steps = 0
    episode.time = 0.0
    episode.arrival = -1.0
    clear_failure(episode)
    clear(episode.history)
    clear(episode.goal_velocity)
    seed_stream(episode.world.stream, episode.seed, LAYOUT)
    seed_stream(episode.air.stream, episode.seed, WIND)
    seed_stream(episode.noise, episode.seed, PARAMETERS)
    draw_wind(episode.air, settings.weather)


@jit
def _draw_actuators(episode: Episode, settings: Settings) -> None:
    seed_stream(episode.noise, episode.seed, ACTUATORS)
    lag = settings.lag * (1.0 + settings.lag_spread * uniform(episode.noise, -1.0, 1.0))
    episode.clock = settings.clock
    episode.clock.lag_periods, episode.clock.lag_rest = split_lag(lag, settings.clock.period)
    for i in range(len(episode.gains)):
        episode.gains[i] = 1.0 + settings.gain_spread * uniform(episode.noise, -1.0, 1.0)


@jit
def _is_fair(episode: Episode, settings: Settings, tables: Tables, strict: bool) -> bool:
    """People take no notice of the drone, so their true course is found by moving them ahead."""
    obstacles, templates, points = tables
    geometry = episode.geometry
    tick = settings.tick
    ticks = count_steps(FAIR_TIME if strict else LEAST_FAIR_TIME, tick)
    margin = MARGIN * strict
    centre, radius = bounding_circle(geometry)
    radius += settings.keep_out + margin
    for i in range(ticks):
        # Most of the time, a bound on how far they can walk settles the matter.
        if stay_outside(obstacles, centre, radius, settings.people, (ticks - i) * tick, tick):
            return True
        near = not stay_outside(obstacles, centre, radius, settings.people, tick, tick)
        move_obstacles(obstacles, templates, points, settings.people, episode.world, (i + 1) * tick, tick)
        if near and keep_out_clearance(obstacles, geometry, geometry, tick, settings.keep_out) <= margin:
            return False
    return True


@jit
def _apply_options(episode: Episode, options: Record, swing: float, heading: float) -> tuple[float, float]:
    """Set the start and the goal that were asked for, and return the swing and its heading to begin with."""
    if not math.isnan(options.goal[0]):
        copy(episode.goal, options.goal)
    copy(episode.world.goal, episode.goal)
    if not math.isnan(options.quad_position[0]):
        copy(episode.start, options.quad_position)
        swing = 0.0
    if not math.isnan(options.swing_deg[0]):
        x, y = options.swing_deg[0], options.swing_deg[1]
        swing = math.radians(math.hypot(x, y))
        heading = math.atan2(y, x)
    return swing, heading


@jit
def _place_people(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> int:
    """Those who are generated. They are the last obstacles."""
    world = episode.world
    people = settings.people
    geometry = episode.geometry
    keep_out = max(settings.keep_out, 0.0)
    count = settings.n_humans
    if settings.min_humans < count:
        count = int(uniform(world.stream, settings.min_humans, count + 1))
    for axis in range(2):
        world.area[axis] = (
            min(people.area[axis], world.room[axis]) if settings.solid_room else people.area[axis]
        )
    # Reactive people stop short, so the start is fair if those on given paths begin clear of it.
    if people.reactive and keep_out_clearance(obstacles, geometry, geometry, 0.0, keep_out) <= margin:
        return UNFAIR
    first = world.n_obstacles - settings.n_humans
    if people.reactive:  # the others walk side by side with those of other episodes, and keep their places
        world.n_obstacles = first + count
    for j in range(first, first + count):
        if people.reactive:
            placed = place_reactive(j, obstacles, geometry, people, world, keep_out)
        else:
            placed = place_wanderer(j, obstacles, episode.start, world.goal, people, world.stream, keep_out)
        if not placed:
            return CROWDED
    return OK


def build_start(task: Task, phases: Phases) -> Kernel:
    """The kernel function that lays out an episode, and returns OK or the reason why it could not."""
    vehicle = task.vehicle()
    draw = task.draw
    launch = task.launch
    place = phases.place
    actuate = phases.actuate
    params = vehicle.params.symbol("p")
    position = ca.SX.sym("position", 3)
    swing = ca.SX.sym("swing")
    heading = ca.SX.sym("heading")
    direction = ca.vertcat(ca.sin(swing) * ca.cos(heading), ca.sin(swing) * ca.sin(heading), -ca.cos(swing))
    at_rest = vehicle.rest(vehicle.params.split(params), position, direction)
    rest = translate("rest", [params, position, swing, heading], [at_rest])
    randomise = _build_randomise(vehicle.params.size)
    set_moving = _build_set_moving(vehicle)

    @inline
    def lay_out(episode: Episode, settings: Settings, tables: Tables, options: Record, margin: float) -> int:
        obstacles, templates, points = tables
        world = episode.world
        geometry = episode.geometry
        copy(world.room, settings.room)
        world.n_obstacles = len(obstacles)
        draw_obstacles(obstacles, templates, points, settings.mirror, world)
        draw_point(episode.start, settings.start, world)
        draw(episode, settings, obstacles)
        swing = settings.initial_swing * math.sqrt(uniform(world.stream, 0.0, 1.0))
        heading = uniform(world.stream, 0.0, 2.0 * math.pi)
        swing, heading = _apply_options(episode, options, swing, heading)
        rest(episode.params, episode.start, swing, heading, episode.state)
        velocity = options.quad_velocity
        swing_rate = options.swing_rate_deg
        if not (math.isnan(velocity[0]) and math.isnan(swing_rate[0])):
            set_moving(episode.params, episode.start, swing, heading, velocity, swing_rate, episode.state)
        goal_free = launch(episode, settings, obstacles, margin)
        place(episode, obstacles)
        if (
            swept_clearance(obstacles, geometry, geometry, 0.0) <= margin
            or leaves_room(geometry, world.room)
            or (settings.solid_room and room_gap(geometry, world.room) <= 0.0)
        ):
            return START_BLOCKED
        if not goal_free:
            return GOAL_BLOCKED
        if margin > 0.0 and not tracks_leave_room(obstacles, templates, points, episode.start, world):
            return START_BLOCKED
        return _place_people(episode, settings, obstacles, margin)

    @inline
    def start(episode: Episode, settings: Settings, tables: Tables, options: Record) -> int:
        _reset_episode(episode, settings)
        randomise(episode, settings)
        _draw_actuators(episode, settings)
        seed_stream(episode.noise, episode.seed, NOISE)
        stream = episode.world.stream
        attempt = 0
        status = OK
        fair = settings.keep_out < 0.0 or settings.people.reactive > 0.0
        while attempt < ALL_DRAWS:
            strict = attempt < STRICT_DRAWS
            before = stream.state
            status = lay_out(episode, settings, tables, options, MARGIN * strict)
            if status == OK and fair:
                break
            if status == OK:
                fair = _is_fair(episode, settings, tables, strict)
                if fair:  # the check has moved the people, so the same layout is drawn again
                    stream.state = before
                    continue
                status = UNFAIR
            attempt += 1
        for age in range(len(episode.applied)):
            actuate(episode, settings, episode.history[age], episode.applied[age])
        return status

    return start


def _build_set_moving(vehicle: Vehicle) -> Kernel:
    """The state of `rest`, with the velocities that make it move and swing at given rates. NaN stands for none.

    Each vehicle has its own coordinates. Those that `rest` takes from the position and the cable's direction have
    rates that are linear in the velocities, so these follow from the equations of motion by least squares.
    """
    params = vehicle.params.symbol("p")
    position = ca.SX.sym("position", 3)
    velocity = ca.SX.sym("velocity", 3)
    swing = ca.SX.sym("swing")
    heading = ca.SX.sym("heading")
    swing_rate = ca.SX.sym("swing_rate_deg", 2)
    tilt = ca.SX.sym("tilt", 2)
    state = vehicle.state.symbol("x")
    p = vehicle.params.split(params)
    angle = ca.sqrt(ca.sumsqr(tilt) + 1e-18)
    at_rest = ca.SX(vehicle.rest(p, position, ca.vertcat(ca.sin(angle) / angle * tilt, -ca.cos(angle))))
    pose = ca.vertcat(position, tilt)
    rates = ca.vertcat(velocity, swing_rate * (math.pi / 180))
    placed = np.flatnonzero(ca.which_depends(at_rest, pose, 1, True)).tolist()
    others = [i for i in range(vehicle.state.size) if i not in placed]
    wanted = ca.jtimes(at_rest[placed], pose, ca.if_else(ca.fabs(rates) < 1e9, rates, 0))
    flow = vehicle.flow(ca.SX.zeros(len(vehicle.actions)), params, ca.SX.zeros(2))
    effect = ca.substitute(ca.jacobian(flow(state)[placed], state[others]), state, at_rest)
    at_rest[others] += effect.T @ ca.solve(effect @ effect.T + 1e-9 * ca.SX.eye(len(placed)), wanted)
    moving = ca.substitute(at_rest, tilt, swing * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    return translate("set_moving", [params, position, swing, heading, velocity, swing_rate], [moving])


def _build_randomise(size: int) -> Kernel:
    nominal, spread, current = (ca.SX.sym(name, size) for name in ("nominal", "spread", "current"))
    index = ca.SX.sym("index")
    draw = ca.SX.sym("draw")
    varied = ca.if_else(index == ca.DM(range(size)), nominal * (1 + spread * draw), current)
    vary = translate("vary", [nominal, spread, current, index, draw], [varied])

    @jit
    def randomise(episode: Episode, settings: Settings) -> None:
        episode.params = settings.params
        for i in range(size if settings.mismatch > 0.0 else 0):
            vary(
                settings.params,
                settings.spread,
                episode.params,
                i,
                uniform(episode.noise, -1.0, 1.0),
                episode.params,
            )

    return randomise
