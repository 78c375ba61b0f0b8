"""Lift a load, carry it through a building with people in it, and set it down on a mark."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.memory import prefetch_following
from mavp_gym.compiled.records import Bodies, Observation, TypedRecord
from mavp_gym.compiled.rng import uniform
from mavp_gym.formats.schema import Section, Size, check
from mavp_gym.layout import EXTENT, LENGTH, VECTOR, Block, Layout
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.obstacles import FIXED_SLOT, PERSON_SLOT, SLOTS, list_fixed, list_people
from mavp_gym.tasks.base import COLLISION, REGION, Task, judge_stay
from mavp_gym.tasks.courier_config import ON_SURFACE, PLACED_KEYS, CourierConfig
from mavp_gym.tasks.resting import rest_load
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.world.building import Building, draw_building
from mavp_gym.world.motion import draw_point
from mavp_gym.world.obstacles import Obstacles
from mavp_gym.world.roadmap import HULL, NO_NODE, Roadmap, build_roadmap, find_route, is_blocked, trace_route
from mavp_gym.world.shapes import Place, separation
from mavp_gym.world.surfaces import surface_under

ROUTE_POINTS = 8
ROUTE_SPACING = 0.5  # m
MARGIN_SHARES = (1.0, 0.67, 0.33, 0.1)  # of `route_margin`, tried in turn where a user's scene is too tight
START_HEIGHT = 0.7, 0.9  # of the drone above the load, as shares of the cable's length
LEAST_SLACK = 0.01  # m, from which the cable counts as slack
LOAD_BODY = Quadrotor().part_names.index("load")
SAME_HEIGHT = 0.015  # m, within which two surfaces count as one
LIFTED = 0.1  # m above its start, from which the load must touch down there gently too
RESTING_SPEED = 0.05  # m/s
CEILING = 3.0  # m, of a generated building
PREFETCHED_BYTES = 832  # they hold the shapes, or the nodes, of most generated buildings
HARD, MISPLACED = range(2)  # `Courier.causes`


class Route(TypedRecord):
    """What `find_route` last gave."""

    origin: Annotated[Array, 2]  # m, the drone's place
    start: Annotated[Array, 2]  # m
    first: int
    length: float  # m


class CourierMemory(TypedRecord):
    pick_up: Annotated[Array, 3]  # m, where the load's centre began
    placed: bool  # whether it and the mark are on surfaces
    lifted: bool
    route: Route
    roadmap: Roadmap


class _Sizes(Section):
    """What is needed to fit the room and the building to each other, before the whole config is checked."""

    room: Size | None = None
    building: Building | None = None


@inline
def _flat(point: Array) -> Place:
    return point[0], point[1]


@inline
def _prefetch_next_roadmap(episode: Episode) -> None:
    """A step reads only the start of each long array. The next episode's arrive while this one is judged."""
    roadmap: Roadmap = episode.task.roadmap
    prefetch_following(episode, roadmap.shapes[0], 0, PREFETCHED_BYTES)
    prefetch_following(episode, roadmap.nodes[0], 0, PREFETCHED_BYTES)


@jit
def _update_route(episode: Episode, place: Place) -> None:
    """Where the vehicle has strayed into a corner without a route, the last one stands."""
    route: Route = episode.task.route
    if place != _flat(route.origin):
        route.origin[0], route.origin[1] = place
        start, first, length = find_route(episode.task.roadmap, place, route.first)
        if first != NO_NODE:
            route.start[0], route.start[1] = start
            route.first = first
            route.length = length


@jit
def _plan(episode: Episode, settings: Settings, obstacles: Obstacles) -> bool:
    """Whether there is a route. A generated building must have one with the whole margin."""
    task = settings.task
    memory: CourierMemory = episode.task
    for share in MARGIN_SHARES:
        margin = share * task.route_margin
        build_roadmap(memory.roadmap, obstacles, episode.world.room, _flat(episode.goal), task.hull, margin)
        memory.route.origin[0] = math.inf
        memory.route.first = NO_NODE
        if not (
            is_blocked(memory.roadmap, _flat(episode.start))
            or is_blocked(memory.roadmap, _flat(episode.goal))
        ):
            _update_route(episode, _flat(episode.start))
        if memory.route.first != NO_NODE or task.generated:
            break
    return memory.route.first != NO_NODE


@jit
def _settle(point: Array, obstacles: Obstacles) -> bool:
    """Put a point exactly on the surface that it is on. False if it is on none."""
    height, _ = surface_under(obstacles, point[0], point[1], point[2] + ON_SURFACE)
    near = point[2] - height <= ON_SURFACE
    point[2] = height
    return near


@inline
def _is_at(episode: Episode, spot: Array, radius: float) -> bool:
    """Whether the load, which has touched a surface in this step, did so near the place of its centre `spot`."""
    load = episode.bodies.load_position
    surface = episode.geometry.bodies[LOAD_BODY].support
    same_surface = abs(surface + episode.params.load_radius - spot[2]) < SAME_HEIGHT
    return same_surface and separation(_flat(load), _flat(spot)) <= radius


class Courier(Task):
    name = "courier"
    vehicle = Quadrotor
    config = CourierConfig
    options = ()
    goal_body = "load_position"
    load_may_rest = True
    reorders_obstacles = True
    causes = ("hard touch-down", "misplaced touch-down")
    unreachable = (
        "There is no route from the start to the mark: every way is too narrow or too low for this drone "
        "and its cable, or jitter has moved the surface from under one of the two."
    )
    memory = CourierMemory.dtype()
    observed = Layout(
        room=EXTENT,
        route=Block((ROUTE_POINTS, 3), "m", "world", VECTOR, point=True),  # for the drone's centre
        route_length=LENGTH,
        people=(SLOTS, PERSON_SLOT),
        fixed_obstacles=(SLOTS, FIXED_SLOT),
    )

    @property
    def settings(self) -> np.dtype:
        numbers = super().settings
        return record(
            *((name, numbers[name]) for name in numbers.names or ()),
            ("goal", REGION),
            ("generated", "?"),
            ("building", record(*((name, "f8", 2) for name in Building.model_fields))),
            ("hull", HULL),
        )

    def pack(self, config: CourierConfig) -> dict[str, Any]:
        # The route allows for the longest cable, so that it tells a policy nothing of the true one.
        hull = {
            "radius": max(config.largest("quad_radius"), config.largest("load_radius")),
            "above": config.largest("quad_half_height"),
            "below": config.largest("cable_length") + config.largest("load_radius"),
        }
        return config.model_dump() | {
            "goal": config.goal.model_dump() if config.goal else 0,
            "generated": config.building is not None,
            "building": (config.building or Building()).model_dump(),
            "hull": hull,
        }

    def reserved_obstacles(self, config: CourierConfig) -> int:
        return config.building.most_obstacles if config.building else 0

    def name_obstacles(self, config: CourierConfig) -> list[str]:
        return config.building.obstacle_names if config.building else []

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """What the user gives is exact: their scene, their number of people, and their load and cable."""
        vehicle = values.get("vehicle")
        given = vehicle.keys() & {"load_mass", "cable_length"} if isinstance(vehicle, Mapping) else ()
        defaults: dict[str, Any] = {"randomize": dict.fromkeys(given, 0.0)}
        if "n_humans" in values:
            defaults["min_humans"] = None
        if any(values.get(key) for key in PLACED_KEYS):
            return defaults | {"building": None, "n_humans": 0, "min_humans": None}
        sizes = check(_Sizes, {key: values[key] for key in values.keys() & _Sizes.model_fields}, "config")
        if sizes.room:
            defaults["building"] = {"length": sizes.room[0], "width": sizes.room[1]}
        elif sizes.building:
            defaults["room"] = [sizes.building.length[1], sizes.building.width[1], CEILING]
        return defaults

    def markers(self, episode: np.void, settings: np.void) -> np.ndarray:
        """The route from where the drone is."""
        memory = np.array([episode["task"]])
        points = np.zeros((int(memory["route"]["length"][0] / ROUTE_SPACING) + 1, 3))
        _load_whole_route()(memory, points)
        return points

    @staticmethod
    @jit
    def draw(episode: Episode, settings: Settings, obstacles: Obstacles) -> None:
        task = settings.task
        world = episode.world
        memory: CourierMemory = episode.task
        if task.generated:
            memory.placed = draw_building(obstacles, memory.pick_up, episode.goal, task.building, world)
        else:
            copy(memory.pick_up, episode.start)
            draw_point(episode.goal, task.goal, world)
            memory.placed = _settle(memory.pick_up, obstacles) & _settle(episode.goal, obstacles)
        memory.lifted = False
        memory.pick_up[2] += episode.params.load_radius
        episode.goal[2] += episode.params.load_radius
        copy(episode.start, memory.pick_up)
        episode.start[2] += (
            uniform(world.stream, START_HEIGHT[0], START_HEIGHT[1]) * episode.params.cable_length
        )

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> bool:
        load = episode.task.pick_up
        rest_load(episode, settings, load[0], load[1], load[2] - episode.params.load_radius)
        return episode.task.placed and _plan(episode, settings, obstacles)

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        task = settings.task
        status = episode.load
        memory: CourierMemory = episode.task
        load = episode.bodies.load_position
        velocity = episode.bodies.load_velocity
        _prefetch_next_roadmap(episode)
        _update_route(episode, _flat(episode.bodies.quad_position))
        episode.remaining = math.sqrt(memory.route.length**2 + (load[2] - episode.goal[2]) ** 2)
        episode.report.error = distance(load, episode.goal)

        at_mark = _is_at(episode, episode.goal, task.goal_radius)
        if status.touched:
            at_pick_up = _is_at(episode, memory.pick_up, task.goal_radius)
            gentle = status.touchdown_speed < task.touchdown_speed
            if not ((at_mark and gentle) or (at_pick_up and (gentle or not memory.lifted))):
                episode.cause = HARD if at_mark or at_pick_up else MISPLACED
                return COLLISION
        memory.lifted |= load[2] > memory.pick_up[2] + LIFTED
        still = separation(_flat(velocity), (0.0, 0.0)) < RESTING_SPEED
        delivered = at_mark and status.resting and still and status.slack > LEAST_SLACK
        return judge_stay(episode, delivered, task.hold_time)

    @staticmethod
    @jit
    def observe(
        out: Observation, episode: Episode, settings: Settings, obstacles: Obstacles, seen: Bodies
    ) -> None:
        route: Route = episode.task.route
        copy(out.room, episode.world.room)
        _update_route(episode, _flat(seen.quad_position))
        trace_route(out.route, episode.task.roadmap, _flat(route.start), route.first, ROUTE_SPACING)
        out.route_length = route.length
        list_people(out.people, obstacles, seen.quad_position, settings.task.detection_range)
        list_fixed(out.fixed_obstacles, obstacles, seen.quad_position, settings.task.detection_range)


def _trace_whole_route(memories: Array, points: Array) -> None:
    route = memories[0].route
    trace_route(points, memories[0].roadmap, _flat(route.start), route.first, ROUTE_SPACING)


@functools.cache
def _load_whole_route() -> Kernel:
    return load_kernel("the route", _trace_whole_route, np.zeros(1, Courier.memory), np.zeros((1, 3)))
