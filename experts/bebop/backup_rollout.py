"""A rollout of a memoryless policy in the model, among obstacles that keep their velocity."""

import functools
import math

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, fill, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.envs.common import BaseEnv
from mavp_gym.policy import Policy
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.sim.phases import build_views, remember_action
from mavp_gym.vehicles.base import BODIES
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.vehicles.flight import HISTORY, TIMING, build_flight, timing
from mavp_gym.world.contact import FAR, outside, swept_clearance
from mavp_gym.world.obstacles import OBSTACLE

HORIZON, DECISION = 1.5, 0.1  # s; the drone needs about a second to stop
BEBOP = Bebop()
WORKSPACE = record(
    ("clock", TIMING),
    ("params", BEBOP.params.dtype()),
    ("state", "f8", (BEBOP.state.size,)),
    ("history", "f8", (HISTORY, len(BEBOP.actions))),
    ("now", BODIES.dtype()),
    ("before", BODIES.dtype()),
)


@functools.cache
def _load(observation: np.dtype) -> Kernel:
    fly, (locate, observe) = build_flight(Bebop), build_views(BEBOP)

    def advance(
        observations: Array, actions: Array, winds: Array, workspaces: Array, obstacles: Array, least: Array
    ) -> None:
        """Move each observation on by a control period, and lower `least` to the clearance on the way."""
        workspace = workspaces[0]
        period = workspace.clock.period
        for i in range(len(observations)):
            seen = observations[i, 0]
            for j in range(SLOTS):
                slot, obstacle = seen.obstacles[j], obstacles[j]
                obstacle.present = slot.present > 0.0
                for axis in range(3):
                    slot.position[axis] += period * slot.velocity[axis]
                    obstacle.position[axis], obstacle.velocity[axis] = (
                        slot.position[axis],
                        slot.velocity[axis],
                    )
                    obstacle.half[axis] = slot.size[axis] / 2.0
            for axis in range(3):
                seen.goal[axis] += period * seen.goal_velocity[axis]
            copy(workspace.state, seen.vehicle)
            copy(workspace.history, seen.recent_actions)
            remember_action(workspace.history, actions[i])
            locate(workspace.state, workspace.params, workspace.before)
            fly(workspace.state, workspace.history, workspace.params, winds[i], workspace.clock, 0.0, period)
            locate(workspace.state, workspace.params, workspace.now)
            observe(workspace.state, workspace.params, seen.vehicle)
            copy(seen.recent_actions, workspace.history)
            seen.time += period
            least[i] = min(
                least[i],
                swept_clearance(obstacles, workspace.now, workspace.before, workspace.params, period),
            )
            if outside(workspace.now.quad_position, seen.room) or outside(
                workspace.now.load_position, seen.room
            ):
                least[i] = 0.0

    rows = np.zeros((1, 1))
    examples = (
        np.zeros((1, 1), observation),
        rows,
        rows,
        np.zeros(1, WORKSPACE),
        np.zeros(1, OBSTACLE),
        np.zeros(1),
    )
    return load_kernel("the safety filter's backup rollout", advance, *examples)


class BackupRollout:
    def __init__(self, env: BaseEnv, policy: Policy) -> None:
        config = env.config
        self._policy, self._named, self._workspaces = (
            policy,
            env.simulator.observation_type,
            np.zeros(1, WORKSPACE),
        )
        fill(self._workspaces["clock"], timing(config.control_period, config.lag, BEBOP.max_step))
        fill(self._workspaces["params"], config.vehicle.model_dump())
        self._steps = math.ceil(HORIZON / config.control_period - 1e-9)
        self._held = max(round(DECISION / config.control_period), 1)
        _load(self._named)  # now, and not in the middle of a flight

    def clearances(self, observations: np.ndarray, actions: np.ndarray, winds: np.ndarray) -> np.ndarray:
        """For each row, the least in a rollout that begins with these actions; 0 if it leaves the room."""
        ahead, advance = np.array(observations, np.float32), _load(self._named)
        least, obstacles = np.full(len(ahead), FAR), np.zeros(SLOTS, OBSTACLE)
        actions, winds = np.array(actions, float), np.array(winds, float)
        for step in range(self._steps):
            if step and step % self._held == 0:
                actions[:] = self._policy.predict(ahead)[0]
            advance(ahead.view(self._named), actions, winds, self._workspaces, obstacles, least)
        return least
