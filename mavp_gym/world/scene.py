"""From a scene's config to the tables that compiled code draws its episodes from."""

import warnings
from typing import Any

import numpy as np

from mavp_gym.world.config import Scene, Walker
from mavp_gym.world.obstacles import FIXED, SWAYING, TEMPLATE, TRACK_POINT, TRACKED, WANDERING
from mavp_gym.world.replay import load_replay

FOREVER = 1e9  # s


def build_tables(scene: Scene, reserved: int, time_limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The obstacle templates, beginning with `reserved` empty ones for the task, and the track points."""
    specs: list[dict[str, Any]] = [{"kind": FIXED} for _ in range(reserved)]
    groups: dict[object, int] = {}
    points: list[np.ndarray] = [np.zeros(0, TRACK_POINT)]
    half_person = np.array(scene.people.size) / 2
    person = {"half": half_person, "center": (0, 0, half_person[2])}

    def group(key: object) -> int:
        return groups.setdefault(key, len(groups))

    def add_track(track: np.ndarray, **fields: Any) -> None:
        first = sum(map(len, points))
        specs.append({**person, "kind": TRACKED, "first": first, "last": first + len(track) - 1, **fields})
        points.append(track)

    for name, box in scene.boxes.items():
        specs.append(
            {
                "kind": SWAYING if any(box.sway) else FIXED,
                "present": True,
                "center": box.center,
                "half": np.array(box.size) / 2,
                "jitter": box.jitter,
                "group": group(box.group or ("box", name)),
                "sway": box.sway,
                "period": box.sway_period,
                "latest_start": box.sway_period,
            }
        )
    for name, walker in scene.walkers.items():
        track, period = _walk(walker)
        jitter = (*walker.jitter, 0)
        add_track(
            track,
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
    specs += [{**person, "kind": WANDERING}] * scene.n_humans

    templates = np.zeros(len(specs), TEMPLATE)
    for template, spec in zip(templates, specs, strict=True):
        for field, value in spec.items():
            template[field] = value
    return templates, np.concatenate(points, dtype=TRACK_POINT)


def _walk(walker: Walker) -> tuple[np.ndarray, float]:
    """A walker's track points, and the time after which they repeat (0 for never)."""
    if walker.stands:
        return np.array([(0, *walker.path[0], True), (FOREVER, *walker.path[0], False)], TRACK_POINT), 0.0
    path = np.array([*walker.path, walker.path[0]] if walker.loop else walker.path)
    path = path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
    times = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))] / walker.speed
    rows = [(time, x, y, True) for time, (x, y) in zip(times, path, strict=True)]
    return np.array([*rows, (FOREVER, *path[-1], False)], TRACK_POINT), times[-1] if walker.loop else 0.0
