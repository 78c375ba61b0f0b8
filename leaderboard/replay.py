"""An episode in the few numbers that the report's player needs. Lengths are whole centimetres."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mavp_gym.envs.common import BaseEnv
from mavp_gym.evaluation.episodes import Episode
from mavp_gym.formats import schema
from mavp_gym.rendering.solids import Solid, obstacles, room_solid
from mavp_gym.sim.simulator import Simulator
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe

FRAME_TIME = 0.25  # s; the player interpolates between frames
FEWEST_FRAMES = 70
MOST_FRAMES = 400
MAX_MARKERS = 60
# Its low and its high corner, and then its heading in degrees, if it is turned.
Shape = tuple[Literal["box", "cylinder", "sphere"], list[int]]


class Replay(schema.Section):
    seed: int
    outcome: str
    room: list[int]
    person: list[int]  # overall size
    quad: list[int]  # radius and half-height
    markers: list[list[int]]
    times: Annotated[list[float], Field(min_length=1)]
    # At each time: the quadrotor, the cable's end, the load and the goal. A team's drones follow.
    bodies: list[list[int]]
    people: list[list[int]]  # at each time: x and y of each
    solids: list[list[Shape]]  # at each time, or once if none moves


def ending_of(episode: Episode) -> str:
    """Its failure's cause, "fault" or "success"."""
    return "fault" if episode.error else str(episode.record["failure_cause"][0]) or "success"


def first_of_each(replays: Iterable[Replay]) -> list[Replay]:
    """The first replay of each outcome."""
    firsts: dict[str, Replay] = {}
    for replay in replays:
        firsts.setdefault(replay.outcome, replay)
    return list(firsts.values())


def record_replay(env: BaseEnv, simulator: Simulator, episode: Episode) -> Replay:
    """By giving the simulator the episode's actions again, which costs far less than asking the policy."""
    record = episode.record[0]
    count = len(episode.actions)
    wanted = min(max(round(count * env.config.control_period / FRAME_TIME), FEWEST_FRAMES), MOST_FRAMES)
    kept = set(np.linspace(0, count, wanted).round().astype(int).tolist())
    simulator.reset([int(record["seed"])])
    frames = [simulator.snapshot()]
    for step, action in enumerate(episode.actions, 1):
        simulator.step(action, simulator.action_space.shape, autoreset=False)
        if step in kept:
            frames.append(simulator.snapshot())
    config = env.config
    room = room_solid(frames[0].room)
    markers = frames[0].markers
    still = all(np.array_equal(frame.boxes, frames[0].boxes) for frame in frames)
    return Replay(
        seed=int(record["seed"]),
        outcome=ending_of(episode),
        room=_centimetres(frames[0].room),
        person=_centimetres(config.people.size),
        quad=_centimetres([config.vehicle.quad_radius, config.vehicle.quad_half_height]),
        markers=[_centimetres(point) for point in markers[:: len(markers) // MAX_MARKERS + 1]],
        times=[round(frame.time, 3) for frame in frames],
        bodies=[_bodies(frame) for frame in frames],
        people=[_centimetres(frame.humans[:, :2]) for frame in frames],
        solids=[
            [_shape(solid) for solid in obstacles(frame, room)] for frame in (frames[:1] if still else frames)
        ],
    )


def _bodies(frame: Snapshot) -> list[int]:
    drones = [part.position for part in frame.geometry.values() if isinstance(part, Airframe)]
    team = drones if len(drones) > 1 else []
    return _centimetres([frame.quad_position, frame.cable_end, frame.load_position, frame.goal, *team])


def _shape(solid: Solid) -> Shape:
    heading = [round(math.degrees(solid.heading))] if solid.heading else []
    return solid.shape, _centimetres([solid.low, solid.high]) + heading


def _centimetres(metres: Sequence[Any] | np.ndarray) -> list[int]:
    return np.round(100 * np.ravel(metres)).astype(int).tolist()
