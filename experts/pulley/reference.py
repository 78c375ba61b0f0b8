"""The reference trajectory through the tunnel.

It is made afresh from the present state at every step, so it is as good off the plan as on it.
"""

import math

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.records import Record
from mavp_gym.experts.pulley.config import ReferencePath

SPARE_CABLE = 0.02  # m that the target stays off the winch's inner end stop
RETREAT = 0.4  # the share of its speed at which a target backs away from the wall
LINED_UP = 0.5  # the share of the free space by which a target may be off the axis and still enter
RELEASE = 0.6  # m beyond the exit over which the reference leaves the tunnel's axis


@jit
def choose_passage(constants: Record, goal: Array, reference: ReferencePath) -> None:
    """Set the pose in which to pass, with as much room above as below, and where to leave it."""
    shape = constants.params[0]
    center = constants.center
    size = constants.size
    inside = constants.inside[0]
    free = size[2] - shape.quad_half_height - shape.load_radius
    shortest = shape.min_cable_length + SPARE_CABLE
    inside.length = min(max(free - 2.0 * reference.margin, shortest), shape.cable_length)
    inside.x, inside.y = center[0], center[1]
    inside.z = center[2] - (inside.length + shape.quad_half_height - shape.load_radius) / 2
    onward = math.copysign(1.0, goal[0] - center[0])
    clear = size[0] / 2 + shape.quad_radius
    free_by = min(clear + RELEASE, abs(goal[0] - center[0]))
    constants.release[0] = center[0] + onward * min(clear, free_by - RELEASE / 4)
    constants.release[1] = center[0] + onward * free_by


@jit
def hold_target(stages: Array, load: Array, length: float) -> None:
    for stage in stages:
        pose = stage.target[0]
        rate = stage.target_rate[0]
        pose.x = load[0]
        pose.y = load[1]
        pose.z = load[2]
        pose.length = length
        rate.x = rate.y = rate.z = rate.length = stage.leaving = 0.0


@jit
def _head_for(stage: Record, y: float, z: float, length: float, reference: ReferencePath) -> float:
    """Set the rates across the tunnel, and return the time that they need.

    All arrive together, so that a system that fits the room at both ends fits it on the way.
    """
    pose = stage.target[0]
    rate = stage.target_rate[0]
    dy = y - pose.y
    dz = z - pose.z
    reel = length - pose.length
    time = max(math.hypot(dy, dz) / reference.align_speed, abs(reel) / reference.winch_speed, stage.duration)
    rate.y = dy / time
    rate.z = dz / time
    rate.length = reel / time
    return time


@jit
def _lined_up(pose: Record, constants: Record) -> bool:
    shape = constants.params[0]
    size = constants.size
    inside = constants.inside[0]
    spare = (size[2] - shape.quad_half_height - inside.length - shape.load_radius) / 2
    stray = max(inside.z - pose.z, pose.z + pose.length - inside.z - inside.length)
    spare_width = size[1] / 2 - shape.quad_radius
    return stray <= LINED_UP * spare and abs(pose.y - inside.y) <= LINED_UP * spare_width


@jit
def set_targets(
    stages: Array, state: Record, goal: Array, constants: Record, reference: ReferencePath
) -> None:
    """Line up while approaching, no faster than leaves time for that; pass; then fly to the goal."""
    shape = constants.params[0]
    inside = constants.inside[0]
    half = constants.size[0] / 2
    onward = math.copysign(1.0, goal[0] - inside.x)
    end = abs(goal[0] - inside.x)
    gate = half + shape.quad_radius + reference.min_wall_distance
    hold_target(stages[:1], state.load_position, state.cable_length)
    for k in range(len(stages)):
        stage = stages[k]
        pose = stage.target[0]
        rate = stage.target_rate[0]
        along = onward * (pose.x - inside.x)
        speed = min(max((end - along) / stage.duration, -reference.speed), reference.speed)
        through = along >= min(gate, end) - 1e-9
        stage.leaving = through and constants.avoid_wall > 0.0
        if through or not constants.avoid_wall:
            _head_for(stage, goal[1], goal[2], shape.cable_length, reference)
        else:
            time = _head_for(stage, inside.y, inside.z, inside.length, reference)
            if along < -half and not _lined_up(pose, constants):
                speed = min(speed, max((-gate - along) / time, -RETREAT * reference.speed))
        rate.x = onward * speed
        if k + 1 < len(stages):
            after = stages[k + 1].target[0]
            step = stage.duration
            after.x = pose.x + step * rate.x
            after.y = pose.y + step * rate.y
            after.z = pose.z + step * rate.z
            after.length = pose.length + step * rate.length
