"""Who has which track, whether their readings can be true, and where they are while they are not measured."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.pilot.readings import MAX_PEOPLE, Reading, Vector

FARTHEST = 25.0  # m beyond the room, from where a position must be in another unit
HEIGHTS = 0.25, 2.4  # m, between which a person wears a marker
LEAP, FASTEST = 0.7, 5.0  # m and m/s, beyond which two readings are not of one person
DOUBT_GAIN, DOUBT_LIMIT = 0.25, 0.6  # of the fading share of a track's readings that cannot be true
SIGMAS = 3.5  # of its error; a lower velocity may be noise, so it is not followed for long
SAME_PERSON = 0.8  # m from a hidden person, within which a new id is theirs
Sighting = tuple[float, int, Vector]  # its time, its track and the position


class Predictions(NamedTuple):
    tracks: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray


@dataclass
class _Target:
    """A person or a swaying box."""

    name: str
    track: int
    point: Vector | None = None  # its last reading
    place: Vector | None = None  # of its centre, by the last reading that could be true
    first: float = math.inf  # the time of its first reading,
    last: float = -math.inf  # of its last,
    changed: float = -math.inf  # and of the last that was no repeat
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
        self._free = list(range(len(names), len(names) + MAX_PEOPLE))
        self._looked: float | None = None  # when people were last looked for
        self._crowded = -math.inf  # when one last got no track

    def forget(self, person: Hashable) -> None:
        if target := self._people.pop(person, None):
            self._free.append(target.track)  # at the back, so that its filter has expired before it is reused

    def take(self, readings: list[Reading], exact: bool) -> list[Sighting]:
        """What the filters may use. Only an `exact` feed, which has no noise, truly repeats a position."""
        sightings = []
        for reading in readings:
            time = reading.time
            seen = [(self._boxes[name], point, False) for name, point in reading.boxes.items()]
            if reading.people is not None:
                self._looked = time if self._looked is None else max(time, self._looked)
                for name, point in reading.people.items():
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
        for target in (*self._boxes.values(), *self._people.values()):
            if now - target.last > self._timeout:
                continue
            if target.doubt > DOUBT_LIMIT:
                return f"There is no usable reading of {target.name}: {target.fault}."
            unproven = not has_flown and target.first == target.changed < target.last
            if unproven or target.last - target.changed > self._timeout:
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
                positions[j], velocities[j], ages[j] = target.place, 0.0, 0.0
        if (hidden := ages > self._timeout / 2).any():
            noise = SIGMAS * np.sqrt(filters["obstacle"]["covariance"][tracks, 2])
            velocities[hidden & (np.linalg.norm(velocities, axis=1) < noise)] = 0.0
        positions += np.minimum(ages, self._forget_after)[:, None] * velocities
        velocities[ages > self._forget_after] = 0.0
        places = dict(zip(tracks.tolist(), positions, strict=True))
        gone = [name for name, target in self._people.items() if self._has_gone(target, places, now)]
        for name in gone:
            self.forget(name)
        return self.predict(filters, now) if gone else Predictions(tracks, positions, velocities)

    def _has_gone(self, target: _Target, places: dict[int, np.ndarray], now: float) -> bool:
        """Whether a person who is no longer measured has left the room, or has been given another id."""
        if now - target.last <= self._forget_after:
            return False
        if (place := places.get(target.track)) is None or (np.abs(place[:2]) > self._half_room).any():
            return True
        return any(
            other.first > target.last - self._timeout / 2
            and other.last > target.last
            and other.track in places
            and math.dist(places[other.track], place) < SAME_PERSON
            for other in self._people.values()
        )

    def _add(self, name: Hashable, time: float) -> _Target | None:
        if not self._free:
            self._crowded = time
            return None
        self._people[name] = _Target(f"the person {name!r:.40}", self._free.pop(0))
        return self._people[name]

    def _judge(self, target: _Target, time: float, point: Vector, is_person: bool, exact: bool) -> bool:
        before, gap = target.point, abs(time - target.last)
        target.point = point
        target.first = min(target.first, time)
        target.last = max(target.last, time)
        if point == before and not exact:
            return False
        target.changed = max(target.changed, time)
        fault = self._impossible(point, is_person)
        leapt = before is not None and math.dist(point, before) > LEAP + FASTEST * gap
        if fault or leapt:
            target.fault = fault or "the readings leap about. Give metres"
        gain = 1.0 if before is None else DOUBT_GAIN
        target.doubt += gain * (bool(fault or leapt) - target.doubt)
        if fault or target.doubt > DOUBT_LIMIT:
            return False
        target.place = (*point[:2], self._half_height) if is_person else point
        return True

    def _impossible(self, point: Vector, is_person: bool) -> str:
        x, y, z = point
        if abs(x) > self._reach[0] or abs(y) > self._reach[1]:
            return f"({x:.4g}, {y:.4g}) is far outside the room. Give metres, from the middle of the floor"
        if is_person and z and not HEIGHTS[0] <= z <= HEIGHTS[1]:
            return f"a z of {z:.3g} is no person's height. Give metres with z up, or only x and y"
        return ""


def _missing(name: str, age: float) -> str:
    since = f" for {age:.2f} s" if math.isfinite(age) else ""
    return f"There has been no reading of {name}{since}."
