"""Following each person from one observation to the next, which lists them by distance and without names."""

import math
from typing import Annotated

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord
from mavp_gym.experts.delivery.settings import ForecastSettings
from mavp_gym.sensing.obstacles import SLOTS, is_person
from mavp_gym.world.config import People

MAX_TRACKS = SLOTS + 4
STANDING = 0.25  # m/s
GATE = 0.25  # m within which a person is matched with where one was expected
GATE_GROWTH = 0.8  # m/s, while they are out of view
MAX_ACCELERATION = 10.0  # m/s^2; more is a jump in the data, as at the corner of a recorded track
# Somebody who keeps this near one spot for longer than any pause lasts is stationary: they are expected to stay.
# The test is on positions, since a noisy velocity cannot tell standing from a slow walk.
SPOT_RADIUS = 0.1  # m
PAUSE_MARGIN = 0.6  # s that stopping and setting off add to a pause's time on the spot


class Track(TypedRecord):
    """One person, seen from above."""

    number: int  # in order of appearance
    unseen: float  # s since the person was last in view
    stood: float  # s for which they have been standing
    spot: Annotated[Array, 2]  # m
    on_spot: float  # s for which they have been within SPOT_RADIUS of it
    position: Annotated[Array, 2]  # m
    velocity: Annotated[Array, 2]  # m/s
    acceleration: Annotated[Array, 2]  # m/s^2
    followed: bool  # in view at this step and at the last
    correction: Annotated[Array, 2]  # m, of the position, from where the last one's velocity led
    estimate: Annotated[Array, 2, 2]  # the best one of the position and the velocity


class Tracker(TypedRecord):
    """Everybody who is in view, or has just been."""

    count: int
    appeared: int  # people so far in this episode
    tracks: Annotated[RecordArray[Track], MAX_TRACKS]
    visible_range: float  # m within which nobody is missing from the observation


_new_tracker = local_record(Tracker.dtype())


@jit
def _match(expected: RecordArray[Track], slot: Record) -> int:
    nearest = math.inf
    match = -1
    for j in range(len(expected)):
        old = expected[j]
        miss = math.hypot(slot.position[0] - old.position[0], slot.position[1] - old.position[1])
        if old.number > 0 and miss < min(nearest, GATE + GATE_GROWTH * old.unseen):
            nearest = miss
            match = j
    return match


@jit
def is_stationary(track: Track, people: People) -> bool:
    slow = math.hypot(track.velocity[0], track.velocity[1]) < STANDING
    return slow and track.on_spot > people.pause[1] + PAUSE_MARGIN


@jit
def track_people(tracker: Tracker, slots: Array, origin: Array, tuning: ForecastSettings) -> None:
    """Those who are in view come first in `tracks`."""
    period = tuning.period
    # The last tracks, moved on by a period. `number` is 0 once one is matched.
    expected: RecordArray[Track] = _new_tracker().tracks[: tracker.count]
    for j in range(len(expected)):
        expected[j] = tracker.tracks[j]
        expected[j].unseen += period
        for axis in range(2):
            expected[j].position[axis] += period * expected[j].velocity[axis]
    tracker.count = 0
    tracker.visible_range = tuning.detection_range
    last = slots[-1]
    if last.present:
        tracker.visible_range = math.hypot(last.position[0] - origin[0], last.position[1] - origin[1])

    for slot in slots:
        if not (slot.present and is_person(slot, tuning.walking.size)):
            continue
        track = tracker.tracks[tracker.count]
        match = _match(expected, slot)
        tracker.count += 1
        if match < 0:
            tracker.appeared += 1
        track.number = tracker.appeared
        track.unseen = 0.0
        track.stood = 0.0
        track.followed = match >= 0 and expected[match].unseen <= period
        for axis in range(2):
            track.position[axis] = slot.position[axis]
            track.velocity[axis] = slot.velocity[axis]
            track.acceleration[axis] = 0.0
        copy(track.spot, track.position)
        track.on_spot = 0.0
        if match >= 0:
            old = expected[match]
            track.number = old.number
            old.number = 0
            if math.hypot(track.velocity[0], track.velocity[1]) < STANDING:
                track.stood = old.stood + old.unseen
            if math.hypot(track.position[0] - old.spot[0], track.position[1] - old.spot[1]) < SPOT_RADIUS:
                copy(track.spot, old.spot)
                track.on_spot = old.on_spot + old.unseen
            for axis in range(2):
                track.correction[axis] = track.position[axis] - old.position[axis]
                change = (track.velocity[axis] - old.velocity[axis]) / old.unseen
                track.acceleration[axis] = change if abs(change) < MAX_ACCELERATION else 0.0

    for old in expected:
        away = math.hypot(old.position[0] - origin[0], old.position[1] - origin[1])
        if (
            old.number > 0
            and old.unseen < tuning.prediction.memory
            and away > tracker.visible_range - GATE
            and tracker.count < MAX_TRACKS
        ):
            old.acceleration[0] = 0.0
            old.acceleration[1] = 0.0
            old.followed = False
            tracker.tracks[tracker.count] = old
            tracker.count += 1
    for track in tracker.tracks[: tracker.count]:
        for axis in range(2):
            track.estimate[0, axis] = track.position[axis]
            track.estimate[1, axis] = track.velocity[axis]
