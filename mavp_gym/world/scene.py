"""From a scene's config to the tables that compiled code draws its episodes from."""

import math
import warnings
from typing import Any

import numpy as np

from mavp_gym.world.config import Box, Cylinder, People, Scene, Walker
from mavp_gym.world.obstacles import (
    FIXED,
    OBSTACLE,
    REACTIVE,
    SWAYING,
    TEMPLATE,
    TRACK_POINT,
    TRACKED,
    WANDERING,
)
from mavp_gym.world.replay import load_replay

FOREVER = 1e9  # s


def build_tables(scene: Scene, reserved: int, time_limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The obstacle templates, beginning with `reserved` empty ones for the task, and the track points."""
    specs: list[dict[str, Any]] = [{"kind": FIXED} for _ in range(reserved)]
    groups: dict[object, int] = {}
    points: list[np.ndarray] = [np.zeros(0, TRACK_POINT)]
    person = person_shape(scene.people)

    def group(key: object) -> int:
        return groups.setdefault(key, len(groups))

    def add_track(track: np.ndarray, **fields: Any) -> None:
        first = sum(map(len, points))
        specs.append({**person, "kind": TRACKED, "first": first, "last": first + len(track) - 1, **fields})
        points.append(track)

    for name, each in scene.furniture:
        spec = {"kind": FIXED, "present": True, **_shape(each), "jitter": each.jitter}
        spec["group"] = group(each.group or (type(each), name))
        if isinstance(each, Box):
            spec["kind"] = SWAYING if any(each.sway) else FIXED
            spec |= {"sway": each.sway, "period": each.sway_period, "latest_start": each.sway_period}
        specs.append(spec)
    for name, walker in scene.walkers.items():
        track, period = _walk(walker)
        jitter = (*walker.jitter, 0)
        add_track(
            track,
            **person_shape(scene.people, walker.size),
            period=period,
            jitter=jitter,
            pace_jitter=walker.speed_jitter,
            group=group(("walker", name)),
        )
    if scene.tracks:
        replay = load_replay(scene.tracks, scene.fps)
        for track in replay.slots(scene.room):
            add_track(track, group=group(("recording",)), latest_start=max(replay.duration - time_limit, 0))
        if replay.doubt:
            warnings.warn(f"{scene.tracks} {replay.doubt}", stacklevel=1)
    specs += [{**person, "kind": REACTIVE if scene.people.reactive else WANDERING}] * scene.n_humans

    templates = np.zeros(len(specs), TEMPLATE)
    for template, spec in zip(templates, specs, strict=True):
        for field, value in spec.items():
            template[field] = value
    return templates, np.concatenate(points, dtype=TRACK_POINT)


def _shape(obstacle: Box | Cylinder) -> dict[str, Any]:
    """Its fields of a TEMPLATE."""
    if isinstance(obstacle, Cylinder):
        half = (0, 0, obstacle.height / 2)
        return {"center": obstacle.center, "half": half, "girth": obstacle.radius, "heading": 0.0}
    heading = math.radians(math.remainder(obstacle.heading_deg, 180))  # half a turn changes nothing
    return {"center": obstacle.center, "half": np.array(obstacle.size) / 2, "girth": 0.0, "heading": heading}


def person_shape(people: People, own_size: tuple[float, float, float] | None = None) -> dict[str, Any]:
    """The fields of a TEMPLATE for a person of `own_size`, in m, or else for one whose size is drawn."""
    x, y, z = np.array(own_size or people.size) / 2
    outline = (
        {"half": (0, 0, z), "girth": x} if people.shape == "cylinder" else {"half": (x, y, z), "girth": 0}
    )
    return {**outline, "center": (0, 0, z), "size_drop": (0, 0) if own_size else people.size_drop}


def fixed_obstacles(scene: Scene) -> np.ndarray:
    """An OBSTACLE for each of the scene's boxes and then each of its cylinders, at their centres."""
    shapes = [_shape(each) for _, each in scene.furniture]
    obstacles = np.zeros(len(shapes), OBSTACLE)
    obstacles["present"] = True
    for obstacle, shape in zip(obstacles, shapes, strict=True):
        obstacle["position"] = shape["center"]
        obstacle["half"] = shape["half"]
        obstacle["girth"] = shape["girth"]
        obstacle["cosine"] = math.cos(shape["heading"])
        obstacle["sine"] = math.sin(shape["heading"])
    return obstacles


def _walk(walker: Walker) -> tuple[np.ndarray, float]:
    """A walker's track points, and the time after which they repeat (0 for never)."""
    if walker.stands:
        return np.array([(0, *walker.path[0], True), (FOREVER, *walker.path[0], False)], TRACK_POINT), 0.0
    path = np.array([*walker.path, walker.path[0]] if walker.loop else walker.path)
    path = path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
    times = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))] / walker.speed
    rows = [(time, x, y, True) for time, (x, y) in zip(times, path, strict=True)]
    return np.array([*rows, (FOREVER, *path[-1], False)], TRACK_POINT), times[-1] if walker.loop else 0.0
