"""A recorded crowd, placed in a hall and made ready for the simulator to play."""

import functools
import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.files import user_path
from mavp_gym.world.config import MAX_PEOPLE, MOST_SPEED, Scene
from mavp_gym.world.obstacles import TRACK_POINT
from mavp_gym.world.tracks import SAME_RATE, TRANSPOSED, Recording, Track, looks_transposed, read_tracks

MAX_TRACKS = 20_000
PLAUSIBLE_SPEED = 0.4, 2.2  # m/s, for the median walker
USUAL_SPEED = 1.3  # m/s
TYPICAL_SPEED = 0.9, 1.6  # m/s, within which it gives no cause to doubt an assumed frame rate
PLAUSIBLE_EXTENT = (1.5, 60.0)  # m, of a crowd's long side
# s between rows. A slow crowd with rows this far apart is a quicker one on a wrong clock.
SLOWEST_SAMPLING = 1.0
SMALLEST_HALL = (6.0, 4.0)
LARGEST_HALL = (40.0, 40.0)
ENTRY_DISTANCE = 4.0  # m beyond the walls at which people come and go: past the default detection range
STANDING = 0.3  # m/s
LEAVING_SPEED = (0.8, 2.0)  # m/s
LONGEST_GAP = 5.0  # s between two rows that is still interpolated
# Within these, one track counts as the continuation of another.
JOIN_TIME = 1.0  # s
JOIN_DISTANCE = 0.4  # m


@dataclass(frozen=True)
class Replay:
    """Tracks centred on the origin, and turned so that the crowd's long side is along x."""

    tracks: list[Track]
    extent: np.ndarray  # m in x and y that hold nearly all of the traffic
    busy: np.ndarray  # the range of y that holds most of it
    speed: float  # m/s, of the median walker
    straightness: float  # of the median walker: the distance from end to end, over the distance walked
    doubt: str = ""  # what is odd about it, though it may be true

    @property
    def plausible(self) -> bool:
        return PLAUSIBLE_SPEED[0] <= self.speed <= PLAUSIBLE_SPEED[1]

    @property
    def duration(self) -> float:
        return max(float(track.times[-1]) for track in self.tracks)

    def slots(self, room: Sequence[float]) -> list[np.ndarray]:
        """Track points for as few obstacles as can play everybody, one person after another."""
        half = np.array(room[:2]) / 2
        slots: list[list[np.ndarray]] = []
        free: list[tuple[float, int]] = []  # a heap of when each slot's last person leaves
        for track in sorted((_extended(track, half) for track in self.tracks), key=lambda t: t.times[0]):
            if free and free[0][0] + 1.0 < track.times[0]:  # the pause lets the filters forget a person
                slot = heapq.heappop(free)[1]
            else:
                slot = len(slots)
                slots.append([])
            points = np.zeros(len(track.times), TRACK_POINT)
            points["time"] = track.times
            (points["x"], points["y"]) = track.points.T
            points["linked"][:-1] = True
            slots[slot].append(points)
            heapq.heappush(free, (track.times[-1], slot))
        if len(slots) > MAX_PEOPLE:
            raise ConfigError(
                f"The recording has {len(slots)} people about at once, and the limit is {MAX_PEOPLE}. "
                "If that is too many, check fps and the unit."
            )
        return [np.concatenate(slot) for slot in slots]


def load_replay(path: str, fps: float | None) -> Replay:
    """The recording in a file, which is read again only if it has changed."""
    file = user_path(path)
    stamp = (file.stat().st_mtime_ns, file.stat().st_size) if file.exists() else None
    return _load_checked(file.absolute(), fps, stamp)


def fit_scene(values: Mapping[str, Any]) -> dict[str, Any]:
    """If `values` names a recording: a hall around it, and a route from end to end through its traffic."""
    if not values.get("tracks"):
        return {}
    scene = schema.check(
        Scene, {key: values[key] for key in ("tracks", "fps", "room") if key in values}, "scene"
    )
    replay = load_replay(str(scene.tracks), scene.fps)
    fitted = np.clip(replay.extent + np.array([0.0, 1.0]), SMALLEST_HALL, LARGEST_HALL).round(1)
    length, width = scene.room[:2] if "room" in values else fitted.tolist()
    far = max(length / 2 - 0.5, 0.0)
    side = max(width / 2 - 0.5, 0.0)
    near = max(far - 0.5, 0.0)
    (right, left) = np.clip(replay.busy, -side, side).round(2).tolist()
    time_limit = math.ceil(6 + 2 * length)  # 30 s for 12 m, as in the generated hall
    return {
        "room": [length, width, scene.room[2]],
        "start": {"low": [-far, right, 1.1], "high": [-near, left, 1.8]},
        "goal": {"low": [near, right, 1.1], "high": [far, left, 1.8]},
        "time_limit": time_limit,
        "n_humans": 0,
        "people": {"area": [length, width]},
        "reward": {"crash": max(60.0, 2.0 * time_limit)},  # so that a crash stays worse than a timeout
    }


@functools.lru_cache(maxsize=4)
def _load_checked(path: Path, fps: float | None, stamp: object) -> Replay:
    """A crowd on a wrong scale would be scored as if it were real, so it is refused."""
    recording = read_tracks(path, fps)
    try:
        replay = _prepare(recording.tracks, path)
    except ConfigError as error:
        raise ConfigError(f"{error} {_misplaced_columns(path, fps, None)}".strip()) from None
    vast = replay.extent[0] > PLAUSIBLE_EXTENT[1] and not recording.states_length
    if vast and _in_whole_numbers(recording):
        raise ConfigError(f"{path} holds only whole numbers. {_wrong_unit(replay)}")
    if vast and replay.plausible:
        doubt = f"is {replay.extent[0]:.3g} m across. If that is right, give it a header with `x (m)` and `y (m)`."
        return replace(replay, doubt=doubt)
    if replay.plausible:
        return replace(replay, doubt=_doubt_of_rate(replay, recording, fps))
    implied = f"implies a walking speed of {replay.speed:.3g} m/s"
    believable = _may_be_true(replay, recording, fps)
    misplaced = "" if believable and recording.has_header else _misplaced_columns(path, fps, replay)
    if misplaced or not believable:
        raise ConfigError(
            f"{path} {implied}, which is implausible. {misplaced or _wrong_scale(replay, recording)}"
        )
    if recording.states_time or recording.fps is None:
        return replay
    return replace(replay, doubt=f"{implied} at fps={recording.fps:g}. {_how_to_confirm(replay, recording)}")


def _doubt_of_rate(replay: Replay, recording: Recording, fps: float | None) -> str:
    """For a crowd that walks at a plausible speed. `fps` is the user's setting."""
    if recording.fps is None or recording.states_time:
        return ""
    if implied := recording.implied_fps:
        if math.isclose(implied, recording.fps, rel_tol=SAME_RATE):
            return ""
        return f"has velocities that imply {implied:g} frames a second, but fps is {recording.fps:g}."
    if fps or TYPICAL_SPEED[0] <= replay.speed <= TYPICAL_SPEED[1]:
        return ""
    return (
        f"states no frame rate. At the default of {recording.fps:g}, its people walk at an unusual "
        f"{replay.speed:.2g} m/s. Set fps to the true rate."
    )


def _in_whole_numbers(recording: Recording) -> bool:
    return not any((track.points % 1).any() for track in recording.tracks)


def _may_be_true(replay: Replay, recording: Recording, fps: float | None) -> bool:
    """Whether a speed that is no walk may be that of runners or a queue. It takes a known frame rate to say so."""
    if not (recording.states_time or recording.fps is None or fps):
        return False
    if replay.speed > USUAL_SPEED:
        return recording.states_length and replay.speed <= MOST_SPEED
    sampling = np.median(np.concatenate([np.diff(track.times) for track in recording.tracks]))
    in_metres = recording.states_length or replay.extent[0] >= PLAUSIBLE_EXTENT[0]
    return replay.speed > 0 and in_metres and (recording.states_time or bool(sampling < SLOWEST_SAMPLING))


def _misplaced_columns(path: Path, fps: float | None, replay: Replay | None) -> str:
    """The cause, if the file makes more sense when it is read another way."""
    if looks_transposed(path):
        return TRANSPOSED
    try:
        other = _prepare(read_tracks(path, fps, swapped=True).tracks, path)
    except ConfigError:
        return ""
    # Read wrongly, a track jumps from person to person, whatever the unit.
    gain = other.straightness - replay.straightness if replay else 0.0
    if gain > 0.2 or (other.plausible and gain > -0.05):
        return "The columns of the id and the frame are probably swapped: without a header, the frame comes first."
    return ""


def _wrong_scale(replay: Replay, recording: Recording) -> str:
    """A wrong unit of length shows in the crowd's size as well as in its speed."""
    if replay.speed == 0:
        return "Most people in it never move: check that x and y are the right columns."
    size = replay.extent[0]
    fast = replay.speed > USUAL_SPEED
    if size > PLAUSIBLE_EXTENT[1] if fast else size < PLAUSIBLE_EXTENT[0]:
        return _wrong_unit(replay)
    if recording.states_time or recording.fps is None:
        cause = "Its units are probably not metres and seconds."
    else:
        fitting = recording.fps * USUAL_SPEED / replay.speed
        cause = f"The frame rate is probably wrong: it is fps={recording.fps:g}, and about {fitting:.3g} would fit."
    return f"{cause} {_how_to_confirm(replay, recording)}".strip()


def _wrong_unit(replay: Replay) -> str:
    size = replay.extent[0]
    units = "pixels, cm or mm" if size > PLAUSIBLE_EXTENT[1] else "shares of an image's size, or degrees"
    return (
        f"It is {size:.3g} m across, so its unit is probably not metres but {units}. "
        "Convert it, or name the unit in a header, as in `x (cm)`."
    )


def _how_to_confirm(replay: Replay, recording: Recording) -> str:
    if replay.speed > MOST_SPEED:
        return ""
    missing = []
    if not recording.states_time:
        missing.append(
            f"a first line `# framerate: {recording.fps:g}`" if recording.fps else "the heading `time (s)`"
        )
    if replay.speed > USUAL_SPEED and not recording.states_length:
        missing.append("a header with `x (m)` and `y (m)`")
    return f"If the speed is right, give the file {' and '.join(missing)}."


def _prepare(tracks: list[Track], path: Path) -> Replay:
    tracks = _split_at_gaps(tracks)
    if not tracks:
        raise ConfigError(
            f"{path} has nobody with two rows, so nobody walks. Check the order of the columns."
        )
    if len(tracks) > MAX_TRACKS:
        raise ConfigError(f"{path} has {len(tracks):,} tracks, and the limit is {MAX_TRACKS:,}.")
    tracks = _skip_idle_time(_join_fragments(sorted(tracks, key=lambda t: (t.times[0], *t.points[0]))))
    # Each person counts equally, so that one who stands about for an hour does not decide the hall.
    samples = np.array([t.at(np.linspace(t.times[0], t.times[-1], 21)) for t in tracks])
    steps = np.linalg.norm(np.diff(samples, axis=1), axis=2)
    speeds = steps.sum(axis=1) / [np.ptp(t.times) for t in tracks]
    walked = steps.sum(axis=1)
    walking = walked >= 0.25 * np.percentile(walked, 90)
    straightness = np.linalg.norm(samples[:, -1] - samples[:, 0], axis=1) / np.maximum(walked, 1e-9)
    places = samples.reshape(-1, 2)
    (xx, xy), (_, yy) = np.cov(places.T)
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    low, right, left, high = np.percentile(places @ turn, [1, 15, 85, 99], axis=0)
    centre = (low + high) / 2
    return Replay(
        tracks=[Track(track.times, track.points @ turn - centre) for track in tracks],
        extent=high - low,
        busy=np.array([right[1], left[1]]) - centre[1],
        speed=float(np.median(speeds[walking])),
        straightness=float(np.median(straightness[walking])),
    )


def _split_at_gaps(tracks: list[Track]) -> list[Track]:
    """An id that returns after a long absence is another visit. A lone row shows no walk, and is dropped."""
    steps = np.concatenate([np.diff(track.times) for track in tracks])
    longest = max(LONGEST_GAP, 5 * np.median(steps)) if len(steps) else LONGEST_GAP
    pieces: list[Track] = []
    for track in tracks:
        cuts = np.flatnonzero(np.diff(track.times) > longest) + 1
        pieces += map(Track, np.split(track.times, cuts), np.split(track.points, cuts))
    return [piece for piece in pieces if len(piece.times) > 1]


def _join_fragments(tracks: list[Track]) -> list[Track]:
    """Data sets cut walks into pieces with new ids. Walking each piece in and out would double the person."""
    joined: list[Track] = []
    ends = np.zeros(len(tracks))
    places = np.zeros((len(tracks), 2))
    velocities = np.zeros((len(tracks), 2))
    for track in tracks:
        waits = track.times[0] - ends[: len(joined)]
        recent = np.flatnonzero((waits > 1e-6) & (waits <= JOIN_TIME))
        expected = places[recent] + velocities[recent] * waits[recent, None]
        misses = np.linalg.norm(expected - track.points[0], axis=1)
        if len(recent) and misses.min() < JOIN_DISTANCE:
            index = recent[misses.argmin()]
            before = joined[index]
            joined[index] = Track(np.r_[before.times, track.times], np.r_[before.points, track.points])
        else:
            index = len(joined)
            joined.append(track)
        ends[index] = track.times[-1]
        places[index] = track.points[-1]
        velocities[index] = _last_velocity(track)
    return joined


def _skip_idle_time(tracks: list[Track]) -> list[Track]:
    """Shorten the stretches with nobody in view, which would be episodes without a crowd."""
    shifted = []
    skipped = tracks[0].times[0]
    busy_until = tracks[0].times[0]
    for track in tracks:
        skipped += max(track.times[0] - busy_until - LONGEST_GAP, 0.0)
        busy_until = max(busy_until, track.times[-1])
        shifted.append(Track(track.times - skipped, track.points))
    return shifted


def _last_velocity(track: Track) -> np.ndarray:
    span = min(1.0, track.times[-1] - track.times[0])
    return (track.points[-1] - track.at(track.times[-1] - span)) / span


def _reversed(track: Track) -> Track:
    return Track(-track.times[::-1], track.points[::-1])


def _extended(track: Track, half: np.ndarray) -> Track:
    """The track, with a walk in from outside the room before it and a walk out after it."""
    return _walked_out(_reversed(_walked_out(_reversed(track), half)), half)


def _walked_out(track: Track, half: np.ndarray) -> Track:
    """Walkers keep their heading. Those who stand, or would come back in, leave by the nearest wall."""
    place = track.points[-1]
    velocity = _last_velocity(track)
    beyond = np.abs(place) - half
    if beyond.max() >= ENTRY_DISTANCE:
        return track
    wall = int(beyond.argmax())
    speed = float(np.linalg.norm(velocity))
    outward = np.eye(2)[wall] * math.copysign(1.0, place[wall])
    returning = beyond[wall] > 0 and velocity @ outward < 0
    heading = outward if speed < STANDING or returning else velocity / speed
    pace = float(np.clip(speed, *LEAVING_SPEED))
    distance = np.min((half + ENTRY_DISTANCE - np.sign(heading) * place) / np.maximum(np.abs(heading), 1e-9))
    # The first second is at an in-between speed, so that nobody leaps from standing to walking.
    first = (min(speed, pace) + pace) / 2
    rest = max(distance - first, 0.1)
    times = np.array([1.0, 1.0 + rest / pace])
    distances = np.array([first, first + rest])
    return Track(
        np.r_[track.times, track.times[-1] + times], np.r_[track.points, place + np.outer(distances, heading)]
    )
