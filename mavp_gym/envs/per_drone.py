"""What each drone of a team observes: itself, the load, its neighbours and the scene.

It is a selection from the team's whole observation, and has the same layout for any number of drones.
"""

import functools

import numpy as np

from mavp_gym.layout import DIRECTION, FLAG, POSITION, SCALAR, VELOCITY, Block, Layout
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.records import record_types
from mavp_gym.tasks.team import TeamDelivery
from mavp_gym.vehicles.base import CARTESIAN
from mavp_gym.vehicles.flight import HISTORY
from mavp_gym.vehicles.team import ATTITUDE, AUTOPILOT, DRONE, ONE_LENGTH, stations

NEIGHBOUR = Layout(position=POSITION, velocity=VELOCITY, present=FLAG)  # or zeros
# The slots are for the next drone anticlockwise, the opposite one and the previous one. For each size of team,
# this is how many places further on in it they are.
NEIGHBOUR_STEPS = {2: (None, 1, None), 3: (1, None, 2), 4: (1, 2, 3)}
SLOTS = 3
DRONE_ACTION_MIRRORS = DRONE.action_mirrors
DRONE_LAYOUT = (
    CARTESIAN
    | Layout(
        autopilot=AUTOPILOT,
        cable_length=ONE_LENGTH,
        attitude=ATTITUDE,
        slack=ONE_LENGTH,
        station=DIRECTION,  # horizontal, from the load to its resting place; its zero action leans that way
        neighbours=Block(
            (SLOTS, NEIGHBOUR),
            mirror={axis: np.kron(np.eye(SLOTS)[::-1], NEIGHBOUR.mirror(axis)) for axis in "xy"},
        ),
        recent_actions=Block((HISTORY, len(DRONE.actions)), mirror=DRONE_ACTION_MIRRORS),
        time=Block(SCALAR, "s"),
        goal=POSITION,
    )
    | TeamDelivery.observed
)
# For each block that is a drone's own, the team's block that it is a part of.
OWN_BLOCKS = {
    "quad_position": "drone_positions",
    "quad_velocity": "drone_velocities",
    "autopilot": "autopilots",
    "cable_length": "cable_lengths",
    "attitude": "attitudes",
    "slack": "slacks",
}


@functools.cache
def _selection(n_drones: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The size of a team's observation, constants to put after it, and the place in both of each drone's entries."""
    team = record_types(TeamDelivery.variant({"n_drones": n_drones})(), EXACT).layout
    whole = team.split(np.arange(team.size))
    constants = np.r_[0.0, 1.0, stations(n_drones).ravel()].astype(np.float32)
    zero, one, *station_places = team.size + np.arange(len(constants))
    own = {name: getattr(whole, plural).reshape(n_drones, -1) for name, plural in OWN_BLOCKS.items()}
    own["station"] = np.reshape(station_places, (n_drones, 3))
    own["recent_actions"] = whole.recent_actions.reshape(HISTORY, n_drones, -1).swapaxes(0, 1)
    as_neighbour = np.c_[own["quad_position"], own["quad_velocity"], np.full(n_drones, one)]
    absent = np.full_like(as_neighbour, zero)
    slots = [np.roll(as_neighbour, -step, axis=0) if step else absent for step in NEIGHBOUR_STEPS[n_drones]]
    own["neighbours"] = np.hstack(slots)
    places = np.empty((n_drones, DRONE_LAYOUT.size), np.intp)
    for name, part in DRONE_LAYOUT.items():
        places[:, part] = own[name].reshape(n_drones, -1) if name in own else getattr(whole, name)
    return team.size, constants, places


def split_by_drone(observations: np.ndarray, n_drones: int) -> np.ndarray:
    """Each drone's own observation, in `DRONE_LAYOUT`.

    Args:
        observations: Those of `MAVPTeam-v0`, of shape (..., size).
        n_drones: The environment's, from 2 to 4.

    Returns:
        float32, of shape (..., n_drones, DRONE_LAYOUT.size).
    """
    size, constants, places = _selection(n_drones)
    *batch, given = np.shape(observations)
    if given != size:
        raise ValueError(f"An observation of {n_drones} drones has {size} numbers, and these have {given}.")
    extended = np.empty((*batch, size + len(constants)), np.float32)
    extended[..., :size] = observations
    extended[..., size:] = constants
    return extended.take(places, axis=-1)
