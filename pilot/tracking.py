"""Who has which track, whether their readings can be true, and where they are while they are not measured."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.liveness import Changes
from mavp_gym.pilot.readings import MAX_PEOPLE, Reading, Vector

FARTHEST = 25.0  # m beyond the room, from where a position must be in another unit
HEIGHTS = 0.25, 2.4  # m, between which a person wears a marker; a z nearer to 0 is the floor
CROUCH = 0.7  # m by which a person's height may change
CROWD = 3  # so many people who have never moved at all are a frozen feed
LEAP = 0.7  # m beyond which two readings at one time are not of one person
FASTEST = 5.0  # m/s at which that distance grows
DOUBT_GAIN = 0.25  # of each reading, in the fading share of a track's readings that cannot be true
DOUBT_LIMIT = 0.6  # of that share
SIGMAS = 3.5  # of its error; a lower velocity may be noise, so it is not followed for long
SAME_PERSON = 0.8  # m from a hidden person, within which a new id is theirs
Sighting = tuple[float, int, Vector]  # its time, its track and the position


class Predictions(NamedTuple):
    tracks: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    radii: np.ndarray  # m; NaN where none was given


@dataclass(frozen=True)
class _Twin:
    """The id of where a person would be, if their readings had y up."""

    person: Hashable


@dataclass(eq=False)
class _Target:
    """A person or a swaying box."""

    name: str
    track: int
    point: Vector | None = None  # its last reading
    place: Vector | None = None  # of its centre, by the last reading that could be true
    origin: Vector | None = None  # and by the first
    first: float = math.inf  # the time of its first reading,
    last: float = -math.inf  # and of its last
    changes: Changes = field(default_factory=Changes)
    has_left: bool = False  # the room, by its prediction
    doubt: float = 0.0
    fault: str = ""  # of the last reading that could not be true


def swaying_boxes(config: EnvConfig) -> list[str]:
    return [name for name, box in config.boxes.items() if any(box.sway)]


class Tracker:
    """The filters themselves are the estimator's. `timeout` is how long readings may be missing or frozen, in s."""

    def __init__(self, config: EnvConfig, timeout: float, forget_after: float) -> None:
        self.box_names = swaying_boxes(config)
        self._half_room = np.array(config.room[:2]) / 2
        self._reach = (self._half_room + FARTHEST).tolist()
        self._half_height = config.people.size[2] / 2
        self._timeout = timeout
        self._forget_after = forget_after
        self.reset()

    def reset(self) -> None:
        names = self.box_names
        self._boxes: dict[Hashable, _Target] = {
            name: _Target(f"the box {name!r}", track) for track, name in enumerate(names)
        }
        self._people: dict[Hashable, _Target] = {}
        self.radii: dict[Hashable, float] = {}  # m, of the people whose own are known
        self._free = list(range(len(names), len(names) + MAX_PEOPLE))
        self._looked: float | None = None  # when people were last looked for
        self._crowded = -math.inf  # when one last got no track
        self._z_is_up = False  # as a person's y has shown, which could not be a height

    def forget(self, person: Hashable) -> None:
        for name in (person, _Twin(person)):
            if target := self._people.pop(name, None):
                # At the back, so that its filter has expired before it is reused.
                self._free.append(target.track)

    def take(self, readings: list[Reading], exact: bool) -> list[Sighting]:
        """What the filters may use. An `exact` feed has no noise."""
        sightings = []
        for reading in readings:
            time = reading.time
            seen = [(self._boxes[name], point, False) for name, point in reading.boxes.items()]
            if reading.people is not None:
                self._looked = time if self._looked is None else max(time, self._looked)
                for name, point in (reading.people | self._twins(reading.people)).items():
                    if target := self._people.get(name) or self._add(name, time):
                        seen.append((target, point, True))
            for target, point, is_person in seen:
                if self._judge(target, time, point, is_person, exact):
                    sightings.append((time, target.track, point))
        return sightings

    def problem(self, now: float, has_flown: bool) -> str:
        """Why the people or the boxes are not known, if so."""
        for box in self._boxes.values():
            if now - box.last > self._timeout:
                return _missing(box.name, now - box.last)
        if self._looked is not None and now - self._looked > self._timeout:
            return _missing("people", now - self._looked) + " If nobody is there, pass people={}."
        if now - self._crowded <= self._timeout:
            return f"More than {MAX_PEOPLE} people's ids are in use."
        people = [
            target
            for name, target in self._people.items()
            if now - target.last <= self._timeout and not isinstance(name, _Twin)
        ]
        for target in (*self._boxes.values(), *people):
            if target.doubt > DOUBT_LIMIT:
                return f"There is no usable reading of {target.name}: {target.fault}."
        repeating = [target for target in people if self._repeats(target, has_flown)]
        if len(people) >= CROWD and repeating == people and all(each.changes.count == 1 for each in people):
            return "The readings of people do not change. Check that their feed is live."
        if has_flown and repeating != people:
            # The feed is live, and holds the last positions of hidden markers. Whoever stood stays an obstacle.
            repeating = [target for target in repeating if target.changes.was_walking and not target.has_left]
        repeating += [box for box in self._boxes.values() if self._repeats(box, has_flown)]
        for target in repeating:
            if not target.changes.may_rest:
                return f"There is no usable reading of {target.name}: the readings do not change."
        return ""

    def positions(self) -> list[Vector]:
        """Of each person, as last measured."""
        return [target.place for target in self._people.values() if target.place]

    def predict(self, filters: np.ndarray, now: float) -> Predictions:
        """Whoever is not measured walks on for `forget_after`, and then stands there until they are seen again."""
        targets = [target for target in (*self._boxes.values(), *self._people.values()) if target.place]
        tracks = np.array([target.track for target in targets], np.intp)
        times = filters["time"][tracks]
        ages = now - times
        velocities = filters["obstacle"]["seen_velocity"][tracks]
        positions = filters["obstacle"]["seen_position"][tracks]
        for j, target in enumerate(targets):
            # The filters do not run before the first command, and a track's may be that of its last owner.
            if times[j] < target.first:
                positions[j] = target.place
                velocities[j] = 0.0
                ages[j] = 0.0
        if (hidden := ages > self._timeout / 2).any():
            noise = SIGMAS * np.sqrt(filters["obstacle"]["covariance"][tracks, 2])
            velocities[hidden & (np.linalg.norm(velocities, axis=1) < noise)] = 0.0
        positions += np.minimum(ages, self._forget_after)[:, None] * velocities
        velocities[ages > self._forget_after] = 0.0
        places = dict(zip(tracks.tolist(), positions, strict=True))
        for target, position in zip(targets, positions, strict=True):
            target.has_left = bool((np.abs(position[:2]) > self._half_room).any())
        gone = [name for name, target in self._people.items() if self._has_gone(target, places, now)]
        for name in gone:
            self.forget(name)
        if gone:
            return self.predict(filters, now)
        known = {
            self._people[name].track: radius for name, radius in self.radii.items() if name in self._people
        }
        radii = np.array([known.get(track, math.nan) for track in tracks.tolist()])
        return Predictions(tracks, positions, velocities, radii)

    def _has_gone(self, target: _Target, places: dict[int, np.ndarray], now: float) -> bool:
        """Whether a person who is no longer measured has left the room, or has been given another id."""
        age = now - target.last
        if age <= self._timeout / 2:
            return False
        if target.place is None:
            return age > self._forget_after
        if age > self._forget_after and target.has_left:
            return True
        place = places[target.track]
        # Only the place where an id appears counts, since anyone may walk past a hidden person later.
        return any(
            other.origin is not None
            and other.first > target.last - self._timeout / 2
            and other.last > target.last
            and min(math.dist(other.origin, place), math.dist(other.origin, target.place)) < SAME_PERSON
            for other in self._people.values()
        )

    def _repeats(self, target: _Target, has_flown: bool) -> bool:
        """Whether its readings have stopped changing, or before the flight have yet to change."""
        changes = target.changes
        unproven = not has_flown and changes.count == 1 and changes.time < target.last
        return unproven or target.last - changes.time > self._timeout

    def _twins(self, people: dict[Hashable, Vector]) -> dict[Hashable, Vector]:
        """With a z near 0, a person is on the floor, or else y is their height. Both are avoided until that shows."""
        twins: dict[Hashable, Vector] = {}
        for name, (x, y, z) in people.items():
            if self._z_is_up or not z:
                continue
            origin = self._people[name].origin if name in self._people else None
            has_moved = origin is not None and abs(y - origin[1]) > CROUCH
            self._z_is_up = has_moved or not HEIGHTS[0] <= y <= HEIGHTS[1]
            if abs(z) < HEIGHTS[0] or _Twin(name) in self._people:
                twins[_Twin(name)] = x, -z, 0.0
        if not self._z_is_up:
            return twins
        for twin in [name for name in self._people if isinstance(name, _Twin)]:
            self.forget(twin)
        return {}

    def _add(self, name: Hashable, time: float) -> _Target | None:
        if not self._free:
            self._crowded = time
            return None
        self._people[name] = _Target(f"the person {name!r:.40}", self._free.pop(0))
        return self._people[name]

    def _judge(self, target: _Target, time: float, point: Vector, is_person: bool, exact: bool) -> bool:
        before = target.point
        gap = abs(time - target.last)
        target.point = point
        target.first = min(target.first, time)
        target.last = max(target.last, time)
        if not target.changes.add(time, point, exact):
            return False
        fault = self._impossible(point, is_person)
        leapt = before is not None and math.dist(point, before) > LEAP + FASTEST * gap
        if fault or leapt:
            target.fault = fault or "the readings leap about. Give metres"
        gain = 1.0 if before is None else DOUBT_GAIN
        target.doubt += gain * (bool(fault or leapt) - target.doubt)
        if fault or target.doubt > DOUBT_LIMIT:
            return False
        target.place = (*point[:2], self._half_height) if is_person else point
        target.origin = target.origin or target.place
        return True

    def _impossible(self, point: Vector, is_person: bool) -> str:
        x, y, z = point
        if abs(x) > self._reach[0] or abs(y) > self._reach[1]:
            return f"({x:.4g}, {y:.4g}) is far outside the room. Give metres, from the middle of the floor"
        if is_person and not -HEIGHTS[0] <= z <= HEIGHTS[1]:
            return f"a z of {z:.3g} is no person's height. Give metres with z up, or only x and y"
        return ""


def _missing(name: str, age: float) -> str:
    since = f" for {age:.2f} s" if math.isfinite(age) else ""
    return f"There has been no reading of {name}{since}."
