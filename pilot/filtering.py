"""The simulator's filters, run on readings at their own times, as kernels.

Once started they never stop: where readings are missing, they predict from the commands.
"""

import functools
import math
from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import all_finite, clear, copy, distance
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.pilot import gating
from mavp_gym.pilot.markers import LOAD, POSE, QUAD, ROTATION, build_reader, translate_explain
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.identification import build_identifier, equivalent_action
from mavp_gym.sensing.mocap import build_mocap, translate_guesses
from mavp_gym.sensing.sensor import Sensor
from mavp_gym.sim.phases import build_views
from mavp_gym.vehicles.base import Expr, Parts, Vehicle
from mavp_gym.vehicles.flight import build_flight
from mavp_gym.vehicles.resting import RestingVehicle

SETTLING_TIME = 0.08  # s of readings after a start, until the velocities are known
SIMULTANEOUS = 0.06  # s within which a start needs the drone, its attitude and the load
DRIFT = 4.0, 1.0  # m/s^2 by which the predictions of the drone and of the load may be wrong
ASTRAY = 0.15  # m by which a marker that returns may miss its prediction, before the filters start again
OUTSIDE = 2.0  # m beyond the room, from where a reading cannot be true
FINE, FAR_OUTSIDE, OFF_THE_CABLE, JUMPED, HELD = range(5)  # what was wrong with a reading


class Frame(TypedRecord):
    """The readings of one time. They are NaN where nothing was measured."""

    time: float  # s
    positions: Annotated[Array, 2, 3]  # m, of the drone and of the load
    rotation: Annotated[Array, 9]  # the drone's matrix
    load_rests: bool  # it is at the height of a surface, where its readings may truly repeat


class ObstacleReading(TypedRecord):
    """A reading of a person or a box."""

    time: float  # s
    track: int
    position: Annotated[Array, 3]  # m


class Limits(TypedRecord):
    """When readings, and what was learnt from them, no longer count."""

    timeouts: Annotated[Array, 3]  # s for which each part of the pose may be missing
    cable: Annotated[Array, 2]  # m, the least and the greatest distance from the drone to the load
    forget_after: float  # s after which a person who is not seen begins a new track
    restart: float  # s, the time from which what the filters had learnt is void


class Feed(TypedRecord):
    """The readings on their way into the filters."""

    time: float  # s, of the estimate
    running: bool
    settled: bool  # the velocities are known
    astray: bool  # the filters are to start again, as soon as both markers are measured
    began: float  # s
    markers: Annotated[RecordArray[gating.Marker], 2]
    rotation_time: float  # s
    rotation: Annotated[Array, 9]
    pose: Annotated[Record, POSE.dtype()]  # for the filters to read: as measured, or else as expected
    taken: Annotated[Array, 3]  # this and the next two have an entry for each part of the pose
    jitter: Annotated[Array, 3]  # s
    faults: Annotated[Array, int, 3]  # of its last reading
    span: float  # m from the drone to the load's last reading
    outliers: int
    hover: Annotated[Array, 16]  # begins with the action that hovers, by the estimated masses and gains
    unloaded_hover: Annotated[Array, 16]  # and with the one that does while the load rests


FRAME = Frame.dtype()
SIGHTING = ObstacleReading.dtype()
LIMITS = Limits.dtype()


class Filters(NamedTuple):
    sensor: Sensor
    advance: Kernel
    look_ahead: Kernel


@jit
def _far_outside(position: Array, room: Array) -> bool:
    beyond = max(abs(position[0]) - room[0] / 2, abs(position[1]) - room[1] / 2, abs(position[2]) - room[2])
    return beyond > OUTSIDE


@jit
def _on_the_cable(feed: Feed, quad: Array, load: Array, limits: Limits) -> bool:
    feed.span = distance(quad, load)
    return limits.cable[0] <= feed.span <= limits.cable[1]


@jit
def _marker_fault(
    feed: Feed, part: int, frame: Frame, velocity: Array, settings: Settings, limits: Limits
) -> int:
    marker = feed.markers[part]
    reading = frame.positions[part]
    expected = feed.pose.load if part == LOAD else feed.pose.quad
    if _far_outside(reading, settings.room):
        return FAR_OUTSIDE
    may_repeat = part == LOAD and frame.load_rests
    if not may_repeat and gating.is_held(marker, frame.time, reading, expected):
        return HELD
    if not feed.running:
        return FINE
    if frame.time - marker.time > limits.timeouts[part]:
        # It was lost, and has passed the check before flight since.
        feed.astray |= distance(reading, expected) > ASTRAY
        return FINE
    if part == LOAD and not _on_the_cable(feed, feed.pose.quad, reading, limits):
        return OFF_THE_CABLE
    noise = settings.noise.position
    if gating.gate_marker(marker, frame.time, reading, expected, velocity, noise, DRIFT[part], feed.settled):
        return FINE
    # Just after a start, the reading that it started from is as likely to be the outlier.
    feed.running = feed.settled
    return JUMPED if feed.running else FINE


@jit
def _screen(episode: Episode, settings: Settings, limits: Limits, frame: Frame) -> None:
    """Set `feed.pose` and `feed.taken`."""
    feed: Feed = episode.sensor.feed
    seen = episode.seen
    clear(feed.taken)
    for part in range(2):
        marker = feed.markers[part]
        reading = frame.positions[part]
        pose = feed.pose.load if part == LOAD else feed.pose.quad
        position = seen.load_position if part == LOAD else seen.quad_position
        velocity = seen.load_velocity if part == LOAD else seen.quad_velocity
        for axis in range(3):
            pose[axis] = position[axis] + (frame.time - feed.time) * velocity[axis]
        if not math.isnan(reading[0]):
            fault = feed.faults[part] = _marker_fault(feed, part, frame, velocity, settings, limits)
            feed.outliers += fault != FINE and fault != HELD
            if fault == FINE:
                gating.take_marker(marker, frame.time, reading)
                copy(pose, reading)
                feed.taken[part] = 1.0
        feed.jitter[part] = marker.jitter
    feed.jitter[ROTATION] = feed.jitter[QUAD]
    if not math.isnan(frame.rotation[0]):
        gap = frame.time - feed.rotation_time
        if not (feed.running and feed.settled) or gating.gate_rotation(feed.rotation, frame.rotation, gap):
            feed.taken[ROTATION] = not gating.is_same_rotation(feed.rotation, frame.rotation)
            copy(feed.rotation, frame.rotation)
            feed.rotation_time = frame.time
            feed.faults[ROTATION] = FINE
        else:
            feed.faults[ROTATION] = JUMPED
            feed.outliers += 1
    copy(feed.pose.rotation, feed.rotation)


@jit
def _prepare_start(feed: Feed, limits: Limits) -> bool:
    """Whether the last readings make a pose to start from, which is then in `feed.pose`."""
    quad = feed.markers[QUAD]
    load = feed.markers[LOAD]
    has_rotation = feed.time - feed.rotation_time <= SIMULTANEOUS
    if max(feed.taken) == 0.0 or feed.time - min(quad.time, load.time) > SIMULTANEOUS:
        return False
    if not (has_rotation or math.isfinite(feed.began)):  # in flight they must do without it
        return False
    if not _on_the_cable(feed, quad.position, load.position, limits):
        feed.faults[LOAD] = OFF_THE_CABLE
        return False
    copy(feed.pose.quad, quad.position)
    copy(feed.pose.load, load.position)
    feed.taken[QUAD] = feed.taken[LOAD] = 1.0
    feed.taken[ROTATION] = has_rotation
    return True


@jit
def _keep_residuals(feed: Feed, seen: Record) -> None:
    for part in range(2):
        if not feed.taken[part]:
            continue
        marker = feed.markers[part]
        estimate = seen.load_position if part == LOAD else seen.quad_position
        for axis in range(3):
            marker.residual[axis] = marker.position[axis] - estimate[axis]


def unloaded_hover(vehicle: Vehicle, p: Parts) -> Expr:
    """The action that hovers while the load rests. It is zero for a vehicle whose load never does."""
    if isinstance(vehicle, RestingVehicle):
        return ca.SX(vehicle.unloaded_hover(p))
    return ca.SX.zeros(len(vehicle.actions))


@functools.cache
def build_filters(kind: type[Vehicle]) -> Filters:
    vehicle = kind()
    mocap = build_mocap(kind, build_reader)
    begin = mocap.begin
    update = mocap.update
    update_together = mocap.update_together
    explain = translate_explain(kind)
    locate = build_views(vehicle)[0]
    set_model = build_identifier(kind).set_model
    fly = build_flight(kind)
    invert = equivalent_action(vehicle, inverse=True)
    hang = translate_guesses(vehicle)[0]
    params = vehicle.params.symbol("p")
    unload = translate("unloaded_hover", [params], [unloaded_hover(vehicle, vehicle.params.split(params))])
    n_actions = len(kind.actions)

    def advance(
        memories: Array,
        shared: RecordArray[Settings],
        all_limits: RecordArray[Limits],
        frames: RecordArray[Frame],
        sightings: RecordArray[ObstacleReading],
        origin: float,
        surfaces: Array,
    ) -> None:
        """Take in readings, in order of time. `origin` is when the newest action of the history was commanded.

        `surfaces` are the obstacles on which the load may rest.
        """
        episode: Episode = memories[0].episode
        settings = shared[0]
        limits = all_limits[0]
        sensor = episode.sensor
        feed: Feed = sensor.feed
        for frame in frames:
            _screen(episode, settings, limits, frame)
            settings.clock.start = feed.time - origin
            settings.clock.end = frame.time - origin
            feed.time = frame.time
            feed.astray |= feed.began < limits.restart <= frame.time
            if (feed.astray or not feed.running) and _prepare_start(feed, limits):
                feed.running = feed.astray = False
            elif not feed.running:
                continue
            if not feed.running:
                hang(settings.params, episode.belief)
            explain(episode.belief, settings.params, feed.pose, episode.state)
            if feed.running:
                # At this age the filters allow for unknown velocities, and leave it to us when to restart them.
                sensor.age = 0
                update_together(memories["episode"], (0,), settings)
                update(episode, settings, surfaces)
                feed.running = sensor.age > 0
            else:
                begin(episode, settings, surfaces)
                feed.running = all_finite(episode.belief)
                feed.began = frame.time
            feed.settled = min(feed.markers[QUAD].time, feed.markers[LOAD].time) - feed.began > SETTLING_TIME
            locate(episode.belief, settings.params, episode.seen)
            _keep_residuals(feed, episode.seen)
        if feed.running and feed.settled:
            model = sensor.unknowns.model
            clear(feed.hover)
            unload(model.params, feed.unloaded_hover[:n_actions])
            for hover in (feed.hover[:n_actions], feed.unloaded_hover[:n_actions]):
                invert(
                    episode.belief, hover, model.params, settings.params, settings.retrim, model.gains, hover
                )
        for sighting in sightings:
            track = memories[0].tracks[sighting.track]
            taken = gating.follow(
                track, sighting.time, sighting.position, settings.noise, limits.forget_after
            )
            feed.outliers += not taken

    def look_ahead(memories: Array, shared: RecordArray[Settings], duration: float) -> None:
        """Move the belief on under the history, whose newest action is commanded now and then held."""
        episode = memories[0].episode
        settings = shared[0]
        model = episode.sensor.unknowns.model
        set_model(episode.sensor.unknowns, episode.belief, episode.history, settings)
        fly(episode.belief, model.applied, model.params, episode.sensor.wind, model.clock, 0.0, duration)
        locate(episode.belief, settings.params, episode.seen)

    fields: dict[str, np.dtype] = {name: mocap.memory[name] for name in mocap.memory.names or ()}
    return Filters(
        Sensor(record(*fields.items(), ("feed", Feed.dtype())), begin, update, update_together),
        advance,
        look_ahead,
    )
