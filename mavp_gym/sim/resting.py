"""The simulator's part in setting a load down: it finds the surface underneath, and notes each touch."""

from typing import NamedTuple

from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.records import Episode, Outcome
from mavp_gym.sensing.sensor import do_nothing
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.geometry import Geometry
from mavp_gym.vehicles.resting import RestingVehicle
from mavp_gym.world.contact import FAR, note_touch
from mavp_gym.world.surfaces import surface_under

ON_SURFACE = 1e-4  # m


class Resting(NamedTuple):
    """Each needs `episode.geometry` to be that of the state."""

    begin_episode: Kernel  # (episode, obstacles)
    begin_step: Kernel  # (episode)
    end_tick: Kernel  # (outcome, episode, obstacles)


@inline
def _begin_step(episode: Episode) -> None:
    episode.load.touched = False
    episode.load.touchdown_speed = 0.0


@jit
def _least_slack(geometry: Geometry) -> float:
    least = FAR
    for cable in geometry.cables:
        span = distance(geometry.bodies[int(cable.start)].position, geometry.bodies[int(cable.end)].position)
        least = min(least, cable.length - span)
    return max(least, 0.0)


@jit
def refuse_touch_down(outcome: Outcome, episode: Episode, part: int) -> None:
    """Make this step's touch of a surface a collision. `part` is the load's index."""
    outcome.clearance = 0.0
    note_touch(episode.collision, episode.geometry, part, episode.load.obstacle)
    if episode.load.touchdown_speed > 0.0:  # the surface has stopped it since
        episode.collision.speed = episode.load.touchdown_speed


def build_resting(task: Task) -> Resting:
    vehicle = task.vehicle()
    if not isinstance(vehicle, RestingVehicle):
        return Resting(do_nothing, do_nothing, do_nothing)
    surface = vehicle.state["surface_height"].start
    touchdown = vehicle.state["touchdown_speed"].start
    part = vehicle.part_names.index("load")
    permitted = task.load_may_rest

    @jit
    def look_down(episode: Episode, obstacles: Array) -> None:
        at = episode.geometry.bodies[part].position
        episode.state[surface], episode.load.under = surface_under(obstacles, at[0], at[1], at[2])

    @jit
    def take_note(episode: Episode) -> None:
        status = episode.load
        body = episode.geometry.bodies[part]
        if not status.touched:
            status.obstacle = status.under
        status.resting = body.position[2] - body.radius < episode.state[surface] + ON_SURFACE
        status.touched |= status.resting or episode.state[touchdown] > 0.0
        status.touchdown_speed = max(status.touchdown_speed, episode.state[touchdown])
        status.slack = _least_slack(episode.geometry)
        episode.state[touchdown] = 0.0
        if permitted:
            body.support = episode.state[surface]

    @jit
    def begin_episode(episode: Episode, obstacles: Array) -> None:
        _begin_step(episode)
        look_down(episode, obstacles)
        take_note(episode)

    @jit
    def end_tick(outcome: Outcome, episode: Episode, obstacles: Array) -> None:
        # The tick is judged by the surface that its physics had. So a load that flies into an edge collides.
        take_note(episode)
        if episode.load.touched and not permitted and outcome.clearance > 0.0:
            refuse_touch_down(outcome, episode, part)
        look_down(episode, obstacles)

    return Resting(begin_episode, _begin_step, end_tick)
