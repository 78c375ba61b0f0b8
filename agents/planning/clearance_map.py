"""How near the obstacles would come, if the drone flew each of a fixed set of level manoeuvres.

A network learns slowly how several people's paths combine. Here that is worked out for it, as the dynamic window
approach does (Fox, Burgard and Thrun), and what to do about it is left to learning. A manoeuvre is one profile of
speed along x and one along y, so distances along each axis are computed once and then combined.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.slots import split_slots
from mavp_gym.agents.memory.tensors import constant
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.base import Parts

TIMES = np.array([0.3, 0.6, 0.9, 1.25, 1.6, 2.1, 2.6])  # s ahead; each two intervals give one feature
SWITCH = 1.1  # s, at which a profile changes from its first speed to its second
# In m/s. With `features.canonicalize_x`, x points to the goal.
PROFILES = (
    np.array([(-1, -0.5), (0, 0), (0, 1.5), (0.6, 0.6), (1.3, 0), (1.3, 1.3), (2, 2)]),
    np.array([(-1.1, 0), (-0.5, 0), (0, 0), (0.5, 0), (1.1, 0)]),
)
DELAY = 0.2  # s before a drone's velocity begins to follow its target, roughly
RESPONSE = 0.55  # s; the time constant with which it then does
PERSISTENCE = 0.35  # s for which an obstacle is expected to go on accelerating
WALL_GAP = 0.3  # m from the walls at which every manoeuvre stops
FAR = 1.4  # m; the greatest clearance that is told apart
ABSENT = 100.0  # m; how far off an empty slot is put
WIDTH = len(PROFILES[0]) * len(PROFILES[1]) * (len(TIMES) // 2)


def _way(times: np.ndarray, delay: float, response: float) -> np.ndarray:
    """The distance that a step of 1 m/s in the target velocity adds."""
    since = np.maximum(times - delay, 0)
    return since - response * (1 - np.exp(-since / response))


class ClearanceMap(nn.Module):
    """Distances from the drone's centre to the nearest box, seen from above, as shares of `FAR`."""

    def __init__(self, parts: Parts, slots: int, accelerations: np.ndarray | None) -> None:
        """`accelerations` are the obstacles', as (axis, slot, observation), if the policy has a memory."""
        super().__init__()
        slot = split_slots(SLOT, parts.obstacles)
        first = _way(TIMES, DELAY, RESPONSE)
        second = _way(TIMES - SWITCH, DELAY, RESPONSE)
        blocks = []
        offsets = []
        for axis, profiles in enumerate(PROFILES):
            coasting = parts.quad_position[axis] + np.outer(TIMES - first, parts.quad_velocity[axis])
            ahead = slot.position[axis] + TIMES[:, None, None] * slot.velocity[axis]
            if accelerations is not None:
                ahead += PERSISTENCE * _way(TIMES, 0, PERSISTENCE)[:, None, None] * accelerations[axis]
            for block, offset in (
                (np.tile(coasting, (len(profiles), 1)), profiles @ [first - second, second]),
                (parts.room[axis, None] / 2, -WALL_GAP),
                (np.vstack(ahead), 0),
                (slot.size[axis] / 2 + ABSENT * slot.present[0], -ABSENT),
            ):
                blocks.append(block)
                offsets.append(np.broadcast_to(np.ravel(offset), len(block)))
        self.sizes = [len(block) for block in blocks]
        self.slots = slots
        self.matrix = constant(np.vstack(blocks))
        self.offset = constant(np.concatenate(offsets))

    def forward(self, observations: Tensor) -> Tensor:
        blocks = linear(observations, self.matrix, self.offset).T.contiguous().split(self.sizes)
        along, across = self._squared_gaps(*blocks[:4]), self._squared_gaps(*blocks[4:])
        squares = (along[:, None] + across).flatten(0, 2).unflatten(0, (WIDTH, 2)).flatten(1, 2).amin(dim=1)
        return hardtanh(squares, 1e-4, FAR**2).sqrt().T / FAR

    def _squared_gaps(self, drone: Tensor, limit: Tensor, obstacles: Tensor, half: Tensor) -> Tensor:
        """Along one axis, the least in each interval of time, as (profile, interval, slot, batch)."""
        drone = torch.maximum(torch.minimum(drone, limit), -limit).unflatten(0, (-1, len(TIMES), 1))
        offsets = obstacles.unflatten(0, (len(TIMES), self.slots)) - drone
        before, after = offsets[:, :-1], offsets[:, 1:]
        gaps = (torch.maximum(torch.minimum(before, after), -torch.maximum(before, after)) - half).relu()
        return gaps * gaps
