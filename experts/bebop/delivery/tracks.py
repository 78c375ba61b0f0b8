"""Following each person from one observation to the next, which lists them by distance and without names."""

import math

from mavp_gym.compiled.jit import Array, jit, record
from mavp_gym.compiled.records import Record
from mavp_gym.sensing.obstacles import SLOTS, is_person

MAX_TRACKS = SLOTS + 4
GATE, GATE_GROWTH = 0.25, 0.8  # m, and m/s, within which a person is matched with where one was expected
STANDING = 0.25  # m/s
REAL_CHANGE = 0.3  # m/s; a change of velocity this large is not noise
MAX_ACCELERATION = 10.0  # m/s^2; more is a jump in the data, as at the corner of a recorded track

TRACK = record(
    ("number", "i8"),  # in order of appearance
    ("unseen", "f8"),  # s since the person was last in view
    ("stood", "f8"),  # s for which they have been standing
    ("position", "f8", 2),
    ("velocity", "f8", 2),
    ("acceleration", "f8", 2),
    ("steady", "f8", 2),  # the velocity, averaged since it last changed
)
TRACKER = record(
    ("count", "i8"),
    ("appeared", "i8"),
    ("tracks", TRACK, (MAX_TRACKS,)),
    ("expected", TRACK, (MAX_TRACKS,)),  # the last tracks, moved on by a period; `number` is 0 once matched
    ("visible_range", "f8"),  # m within which nobody is missing from the observation
)


@jit
def _match(expected: Array, slot: Record) -> int:
    nearest, match = math.inf, -1
    for j in range(len(expected)):
        old = expected[j]
        miss = math.hypot(slot.position[0] - old.position[0], slot.position[1] - old.position[1])
        if old.number > 0 and miss < min(nearest, GATE + GATE_GROWTH * old.unseen):
            nearest, match = miss, j
    return match


@jit
def track_people(
    tracker: Record,
    slots: Array,
    origin: Array,
    person_size: Array,
    detection_range: float,
    options: Record,
    period: float,
) -> None:
    expected, gain = tracker.expected[: tracker.count], period / (period + options.smoothing)
    for j in range(len(expected)):
        expected[j] = tracker.tracks[j]
        expected[j].unseen += period
        for axis in range(2):
            expected[j].position[axis] += period * expected[j].velocity[axis]
    tracker.count, tracker.visible_range, last = 0, detection_range, slots[-1]
    if last.present:
        tracker.visible_range = math.hypot(last.position[0] - origin[0], last.position[1] - origin[1])

    for slot in slots:
        if not (slot.present and is_person(slot, person_size)):
            continue
        track, match = tracker.tracks[tracker.count], _match(expected, slot)
        tracker.count += 1
        tracker.appeared += match < 0
        track.number, track.unseen, track.stood = tracker.appeared, 0.0, 0.0
        for axis in range(2):
            track.position[axis], track.velocity[axis] = slot.position[axis], slot.velocity[axis]
            track.acceleration[axis], track.steady[axis] = 0.0, slot.velocity[axis]
        if match >= 0:
            old = expected[match]
            track.number, old.number = old.number, 0
            if math.hypot(track.velocity[0], track.velocity[1]) < STANDING:
                track.stood = old.stood + old.unseen
            surprise = math.hypot(track.velocity[0] - old.steady[0], track.velocity[1] - old.steady[1])
            share = min(period / (period + options.steady_time) + (surprise / REAL_CHANGE) ** 4, 1.0)
            for axis in range(2):
                track.steady[axis] = old.steady[axis] + share * (track.velocity[axis] - old.steady[axis])
                change = (track.velocity[axis] - old.velocity[axis]) / old.unseen
                if abs(change) * gain < MAX_ACCELERATION:
                    track.acceleration[axis] = (1.0 - gain) * old.acceleration[axis] + gain * change

    for old in expected:
        away = math.hypot(old.position[0] - origin[0], old.position[1] - origin[1])
        if (
            old.number > 0
            and old.unseen < options.memory
            and away > tracker.visible_range - GATE
            and tracker.count < MAX_TRACKS
        ):
            old.acceleration[0] = old.acceleration[1] = 0.0
            tracker.tracks[tracker.count] = old
            tracker.count += 1
