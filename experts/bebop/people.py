"""How the NMPC treats people: telling them from boxes, predicting their turns, and slowing among many."""

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.records import Observation, Record, Workspace
from mavp_gym.sensing.obstacles import SLOTS

MAX_ACCELERATION = 2.0  # m/s^2; a faster change of a person's velocity is a jump in the data, not a turn


@jit
def is_person(slot: Record, tuning: Record) -> bool:
    return distance(slot.size, tuning.person_size) < 1e-4


@jit
def anticipate(item: Record, slot: Record, previous: Array, duration: float, period: float) -> None:
    """Predict the velocity that a person is turning to, from the change since the last observation."""
    for before in previous:
        if before.present and distance(before.position, slot.position) < 2.0 * period + 0.05:
            change = distance(slot.velocity, before.velocity) / period
            if change < MAX_ACCELERATION:
                for axis in range(2):
                    item.velocity[axis] += duration * (slot.velocity[axis] - before.velocity[axis]) / period
            return


@jit
def adapt_to_people(workspace: Workspace, observation: Observation, tuning: Record) -> None:
    """Fly above people's heads, and more slowly and with a stronger field the more of them there are."""
    constants, options, count = workspace.data.constants, tuning.options, 0
    for slot in observation.obstacles:
        count += slot.present > 0.0 and options.avoid > 0.0 and is_person(slot, tuning)
    # It follows a rise at once and a fall slowly, since those who left the view are still near.
    workspace.memory.n_people = max(count, 0.98 * workspace.memory.n_people)
    density = min(
        max(workspace.memory.n_people - options.few_people, 0.0) / (SLOTS - options.few_people), 1.0
    )
    constants.speed_limit = options.speed_limit + density * (options.crowd_speed_limit - options.speed_limit)
    constants.weights[0].field *= 1.0 + density * (options.crowd_wariness - 1.0)
    direct_route = workspace.memory.n_people > 0.5 and workspace.memory.guide.n_points == 2
    constants.cruise_height = (
        min(options.cruise_height, observation.room[2] - options.ceiling_field) * direct_route
    )
