"""How the NMPC treats people: predicting their turns, and slowing among many."""

import math

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.records import Observation, Record
from mavp_gym.experts.mpc.records import Workspace
from mavp_gym.experts.navigation.records import NMPCMemory, NMPCSettings
from mavp_gym.sensing.obstacles import SLOTS, is_person

MAX_ACCELERATION = 2.0  # m/s^2; a faster change of a person's velocity is a jump in the data, not a turn
FORGETTING_TIME = 2.5  # s, of the number of people in view


@jit
def estimate_acceleration(item: Record, slot: Record, previous: Array, period: float) -> None:
    """Of a person, from the change of velocity since the last observation.

    It takes the first slot that is near enough, where Delivery's tracker takes the nearest track. The two differ
    when people pass within 0.15 m of each other, as recorded ones do, so one cannot stand in for the other.
    """
    for before in previous:
        if before.present and distance(before.position, slot.position) < 2.0 * period + 0.05:
            change = distance(slot.velocity, before.velocity) / period
            if change < MAX_ACCELERATION:
                for axis in range(2):
                    item.acceleration[axis] = (slot.velocity[axis] - before.velocity[axis]) / period
            return


@jit
def displacement_per_acceleration(time: float, decay_time: float) -> float:
    """How far an acceleration of 1 m/s^2 has moved a person after `time`, if it decays exponentially."""
    return decay_time * (time + decay_time * math.expm1(-time / decay_time)) if decay_time > 0.0 else 0.0


@jit
def adapt_to_people(
    workspace: Workspace[NMPCMemory], observation: Observation, tuning: NMPCSettings, period: float
) -> None:
    """Fly above people's heads if that is allowed. More people mean a lower speed and a stronger field."""
    constants = workspace.data.constants
    options = tuning.options
    count = 0
    for slot in observation.obstacles:
        if slot.present and options.avoid and is_person(slot, tuning.person_size):
            count += 1
    # It follows a rise at once and a fall slowly, since those who left the view are still near.
    workspace.memory.n_people = max(count, math.exp(-period / FORGETTING_TIME) * workspace.memory.n_people)
    extra_people = max(workspace.memory.n_people - options.few_people, 0.0)
    density = min(extra_people / (SLOTS - options.few_people), 1.0)
    constants.speed_limit = options.speed_limit + density * (options.crowd_speed_limit - options.speed_limit)
    constants.weights[0].potential_field *= 1.0 + density * (options.crowd_field_gain - 1.0)
    direct_route = workspace.memory.n_people > 0.5 and workspace.memory.planner.n_points == 2
    constants.cruise_height = 0.0
    if direct_route and not tuning.has_keep_out:
        highest = observation.room[2] - options.ceiling_field_range
        if options.hull_inside:
            highest -= constants.params[0].quad_half_height
        constants.cruise_height = min(options.cruise_height, highest)
