"""A policy's memory: a bank of first-order filters over the history of its observations.

Each filter gives how much a quantity has changed, compared with its running mean. With the present observation,
that tells the wind, the lag, the load and the actuators' gains, and whether a person is turning. The filters are not
learned, so no method needs sequences or backpropagation through time. They read the observation's `time`, so they
mean the same at any rate of decisions.
"""

from collections.abc import Sequence

import numpy as np
import scipy
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear

from mavp_gym.agents.memory.lag import N_LAGS, LagErrors
from mavp_gym.agents.memory.slots import split_slots
from mavp_gym.agents.memory.tensors import constant, square
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.envs.common import BaseEnv
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT

LONGEST_GAP = 1.001  # s between observations, beyond which all is forgotten
MATCH_RADIUS = 0.28  # m from its predicted position within which an obstacle is taken for the same one
SHORTEST_PERIOD = 0.002  # s


def obstacle_slots(layout: Layout, ignore: Sequence[str]) -> int:
    """How many boxes the observation lists, for features that read them as a set."""
    listed = "obstacles" in layout.rows.keys() - ignore and layout.rows["obstacles"].blocks == SLOT.blocks
    return layout.shapes["obstacles"][0] if listed else 0


class Memory(nn.Module):
    """From observations and the last state to observations with `recalled` appended, and the next state.

    A state of zeros begins an episode, and so does a `time` that is zero, or earlier than the last.
    Without time constants there is no state, and observations pass as they are.
    """

    def __init__(
        self,
        env: BaseEnv,
        time_constants: Sequence[float],
        ignore: Sequence[str] = (),
        planning: bool = False,
    ) -> None:
        """For `planning`, it also keeps `LagErrors`, and filters the goal's velocity."""
        super().__init__()
        agent = Agent.of(env)
        self.layout = layout = agent.layout
        self.filters = len(time_constants)
        self.slots = obstacle_slots(layout, ignore)
        self.recalled = Layout()
        self.state_size = 0
        self.width = layout.size  # of the observations that `forward` returns
        if not self.filters:
            return
        entries = np.arange(layout.size)
        places = np.count_nonzero(layout.points(), axis=1) > 0
        names = [name for name in agent.observed if name not in ignore]
        if planning:
            names.append("goal_velocity")
        own = np.concatenate([entries[layout[name]] for name in names])
        self._action = entries[layout["recent_actions"]][: len(agent.actions)]
        self._own = np.concatenate([own[~places[own]], self._action])
        rows = np.eye(layout.size)
        read = [rows[layout["time"]], rows[self._own]]
        recalled = {"last_action": len(self._action), "changes": self.filters * len(self._own)}
        if self.slots:
            slot = split_slots(SLOT, rows[layout["obstacles"]])
            read.append(np.vstack([*slot.position[:2], *slot.velocity[:2], *slot.present]))
            recalled["obstacle_history"] = (2 * self.filters + 1) * self.slots
        self.lag = None
        if planning:
            self.lag = LagErrors(env, self.places_of("autopilot"))
            recalled["lag_errors"] = N_LAGS
        self.recalled = Layout(**recalled)
        self.matrix = constant(np.vstack(read))
        self.read_sizes = [len(block) for block in read]
        self.time_constants = constant(np.array(time_constants)[:, None, None])
        # A flag that the episode is under way, what was read last time, and the filters' outputs.
        self.state_sizes = [1, *self.read_sizes, *list(recalled.values())[1:]]
        self.state_size = sum(self.state_sizes)
        self.width = layout.size + self.recalled.size

    def places_of(self, name: str) -> np.ndarray:
        """Of a block of the observation, among each filter's `changes`."""
        return np.flatnonzero(np.isin(self._own, np.arange(self.layout.size)[self.layout[name]]))

    def changes_of(self, name: str, recalled: np.ndarray) -> np.ndarray:
        """From a matrix's rows for `recalled`, those of a block's changes, as (filter, entry, column)."""
        changes = recalled[self.recalled["changes"]].reshape(self.filters, -1, recalled.shape[1])
        return changes[:, self.places_of(name)]

    def start(self, count: int) -> Tensor:
        return torch.zeros(count, self.state_size)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        if not self.filters:
            return observations, state
        return self.filter(observations, state)[:2]

    def filter(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Also returns which obstacle is which, as weights of (batch, slot, last slot).

        Inside, the batch is the last axis, so that every operation is vectorised.
        """
        read = linear(observations, self.matrix).T.contiguous()
        time, own, *slots = read.split(self.read_sizes)
        begun, last_time, last_own, *rest = state.T.contiguous().split(self.state_sizes)
        elapsed = (time - last_time).detach()
        begun = (
            begun.detach() * (time > 0).float() * (elapsed > -1e-6).float() * (elapsed < LONGEST_GAP).float()
        )
        elapsed = hardtanh(elapsed, 0.0, LONGEST_GAP)
        # High-pass filters, by the bilinear transform.
        gain = self.time_constants / (self.time_constants + elapsed / 2)
        decay = 2 * gain - 1
        changes = rest[len(slots)].unflatten(0, (self.filters, -1))
        outputs = [(begun * (decay * changes + gain * (own - last_own))).flatten(0, 1)]
        association = torch.zeros(0)
        if slots:
            # Obstacles ignore the drone, so analytic gradients need not pass through them.
            given = slots[0], rest[0], rest[2], begun, elapsed, gain, decay
            history, association = self._track(*(each.detach() for each in given))
            outputs.append(history)
        if self.lag:
            outputs.append((begun * self.lag(observations, own, last_own, rest[-1], elapsed)).detach())
        recalled = torch.cat([own[-len(self._action) :], *outputs])
        state = torch.cat([begun * 0 + 1, read, *outputs]).T
        return torch.cat([observations, recalled.T], dim=1), state, association

    def _track(
        self,
        now: Tensor,
        before: Tensor,
        history: Tensor,
        begun: Tensor,
        elapsed: Tensor,
        gain: Tensor,
        decay: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Each slot's filtered changes of velocity in x and y and its position's noise; and the association.

        Slots are sorted by distance, so each obstacle is first found among the last step's by its position.
        """
        position, velocity, present = now.unflatten(0, (5, self.slots)).split([2, 2, 1])
        last_position, last_velocity, was_present = before.unflatten(0, (5, self.slots)).split([2, 2, 1])
        back = position - elapsed / 2 * velocity
        forth = last_position + elapsed / 2 * last_velocity
        miss = back[:, :, None] - forth[:, None]  # (axis, slot, last slot, batch)
        match = hardtanh(2 - square(miss).sum(0) * (2 / MATCH_RADIUS**2), 0.0, 1.0) * was_present
        match = match * (begun * present / hardtanh(match.sum(1), 1.0, float(self.slots)))[0, :, None]
        carried = torch.cat([forth, last_velocity, history.unflatten(0, (-1, self.slots))])
        matched = (match * carried[:, None]).sum(2)
        forth, last_velocity, changes, noise = matched.split([2, 2, 2 * self.filters, 1])
        found = match.sum(1)
        changes = decay[:, None] * changes.unflatten(0, (self.filters, 2))
        changes = changes + gain[:, None] * (found * velocity - last_velocity)
        # A random walk's steps grow as the root of their duration.
        error = (found * back - forth).abs().sum(0, keepdim=True) / (elapsed + SHORTEST_PERIOD).sqrt()
        noise = noise + (1 - decay[-1]) * (error - noise)
        return torch.cat([changes.flatten(0, 1), noise]).flatten(0, 1), match.permute(2, 0, 1)

    def mirror(self, observation: np.ndarray) -> np.ndarray:
        """The matrix that reflects what `forward` returns, from the one that reflects an observation."""
        if not self.filters:
            return observation
        blocks = [observation, observation[np.ix_(self._action, self._action)]]
        blocks += [observation[np.ix_(self._own, self._own)]] * self.filters
        if self.slots:
            signs = observation.diagonal()[self.layout["obstacles"]][SLOT["velocity"]][:2]
            blocks.append(np.diag(np.repeat([*np.tile(signs, self.filters), 1], self.slots)))
        if self.lag:
            blocks.append(np.eye(N_LAGS))
        return scipy.linalg.block_diag(*blocks).astype(np.float32)

    def replay(self, observations: np.ndarray) -> np.ndarray:
        """`forward` along recorded episodes, given one after another. One begins wherever `time` does not rise."""
        if not self.filters:
            return observations
        times = observations[:, self.layout["time"].start]
        rows = np.flatnonzero(np.diff(times, prepend=np.inf) <= 0)
        ends = np.append(rows[1:], len(times))
        state = self.start(len(rows))
        extended = np.empty((len(times), self.width), np.float32)
        while len(rows):
            latest, state = self(torch.from_numpy(observations[rows]), state)
            extended[rows] = latest.numpy()
            more = rows + 1 < ends
            rows = rows[more] + 1
            ends = ends[more]
            state = state[more]
        return extended
