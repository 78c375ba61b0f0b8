"""A rollout of a policy in the model, among obstacles that keep their velocity."""

import functools
from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, fill
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Params, Record, RecordArray, TypedRecord
from mavp_gym.compiled.steps import count_steps
from mavp_gym.envs.common import BaseEnv
from mavp_gym.experts.navigation.problem import POSITION, VELOCITY
from mavp_gym.policy import Policy
from mavp_gym.sensing.obstacles import SLOTS, is_person
from mavp_gym.sim.phases import build_geometry, build_views, remember_action
from mavp_gym.vehicles.attitude import AttitudeQuadrotor
from mavp_gym.vehicles.base import GRAVITY, Vehicle
from mavp_gym.vehicles.flight import HISTORY, TIMING, build_flight, timing
from mavp_gym.vehicles.geometry import geometry_type
from mavp_gym.world.contact import FAR, keep_out_clearance, leaves_room, room_gap, swept_clearance
from mavp_gym.world.obstacles import OBSTACLE

HORIZON = 1.5  # s; the drone needs about a second to stop
DECISION = 0.1  # s for which each action of a rollout is held
CEILING_MARGIN = 0.015  # m
RESPONSE_TIME = 0.2  # s, of the climb rate to a command
APPROACH_TIME = 0.25  # s, of the height to its limit
CLIMB_STIFFNESS = 9.0  # 1/s^2, of that approach on a drone commanded in thrust
CLIMB_DAMPING = 5.0  # 1/s


class Rollout(TypedRecord):
    """The constants of a rollout, and its working space."""

    clock: Annotated[Record, TIMING]
    params: Params  # nominal
    state: Annotated[Array, "n_states"]
    history: Annotated[Array, HISTORY, "n_actions"]  # the commands, newest first
    person_size: Annotated[Array, 3]  # m
    keep_out: float  # m; negative if there is none
    hull_inside: bool
    now: Record  # the vehicle's geometry
    before: Record  # and that of a control period ago


def _workspace_type(vehicle: Vehicle) -> np.dtype:
    geometry = geometry_type(vehicle.symbolic_geometry[2])
    return Rollout.dtype(
        n_states=vehicle.state.size,
        n_actions=len(vehicle.actions),
        params=vehicle.params.dtype(),
        now=geometry,
        before=geometry,
    )


@functools.cache
def _load(kind: type[Vehicle], observation: np.dtype) -> Kernel:
    fly = build_flight(kind)
    find_geometry = build_geometry(kind())
    observe = build_views(kind())[1]

    def advance(
        observations: Array,
        actions: Array,
        winds: Array,
        workspaces: RecordArray[Rollout],
        obstacles: Array,
        least: Array,
    ) -> None:
        """Move each observation on by a control period, and lower `least` to the clearance on the way."""
        workspace = workspaces[0]
        period = workspace.clock.period
        for i in range(len(observations)):
            seen = observations[i, 0]
            for j in range(SLOTS):
                slot = seen.obstacles[j]
                obstacle = obstacles[j]
                obstacle.present = slot.present > 0.0
                obstacle.person = is_person(slot, workspace.person_size)
                for axis in range(3):
                    slot.position[axis] += period * slot.velocity[axis]
                    obstacle.position[axis] = slot.position[axis]
                    obstacle.velocity[axis] = slot.velocity[axis]
                    obstacle.half[axis] = slot.size[axis] / 2.0
            for axis in range(3):
                seen.goal[axis] += period * seen.goal_velocity[axis]
            copy(workspace.state, seen.vehicle)
            copy(workspace.history, seen.recent_actions)
            remember_action(workspace.history, actions[i])
            find_geometry(workspace.state, workspace.params, workspace.before)
            fly(workspace.state, workspace.history, workspace.params, winds[i], workspace.clock, 0.0, period)
            find_geometry(workspace.state, workspace.params, workspace.now)
            observe(workspace.state, workspace.params, seen.vehicle)
            copy(seen.recent_actions, workspace.history)
            seen.time += period
            now = workspace.now
            before = workspace.before
            least[i] = min(least[i], swept_clearance(obstacles, now, before, period))
            if leaves_room(now, seen.room) or (workspace.hull_inside and room_gap(now, seen.room) <= 0.0):
                least[i] = 0.0
            if workspace.keep_out >= 0.0:
                least[i] = min(
                    least[i], keep_out_clearance(obstacles, now, before, period, workspace.keep_out)
                )

    rows = np.zeros((1, 1))
    examples = (
        np.zeros((1, 1), observation),
        rows,
        rows,
        np.zeros(1, _workspace_type(kind())),
        np.zeros(1, OBSTACLE),
        np.zeros(1),
    )
    return load_kernel("the safety filter's backup rollout", advance, *examples)


class BackupRollout:
    def __init__(self, env: BaseEnv, policy: Policy, hull_inside: bool = True) -> None:
        config: Any = env.config
        self._policy = policy
        self._kind = env.task.vehicle
        self._named = env.simulator.observation_type
        self._workspaces = np.zeros(1, _workspace_type(self._kind()))
        fill(self._workspaces["clock"], timing(config.control_period, config.lag, self._kind.max_step))
        fill(self._workspaces["params"], config.vehicle.model_dump())
        self._workspaces["hull_inside"] = hull_inside
        self._workspaces["person_size"] = config.people.size
        self._workspaces["keep_out"] = -1.0 if config.keep_out is None else config.keep_out
        self._vehicle = config.vehicle
        self._response_time = RESPONSE_TIME + config.lag
        self._steps = count_steps(HORIZON, config.control_period)
        self._held = max(round(DECISION / config.control_period), 1)
        _load(self._kind, self._named)  # now, and not in the middle of a flight

    def _full_acceleration(self) -> float:
        """Upwards, under a full thrust action, in m/s^2."""
        mass = self._vehicle.quad_mass + self._vehicle.load_mass
        return min(self._vehicle.max_thrust / mass - GRAVITY, GRAVITY)

    def limit_climb(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The actions, with a climb rate that stops the hull below the ceiling.

        Where only the centre must stay in the room, policies learn to fly with the hull in the ceiling. Without
        this limit their every rollout would fail, and the filter would override their steering too.
        """
        seen = np.ascontiguousarray(observations).view(self._named)[:, 0]
        limited = np.array(actions, float)
        if not self._workspaces["hull_inside"][0]:
            return limited
        height = seen["vehicle"][:, POSITION + 2]
        rate = seen["vehicle"][:, VELOCITY + 2]
        gap = seen["room"][:, 2] - self._vehicle.quad_half_height - CEILING_MARGIN - height
        if issubclass(self._kind, AttitudeQuadrotor):
            most = (CLIMB_STIFFNESS * gap - CLIMB_DAMPING * rate) / self._full_acceleration()
        else:
            most = (gap - self._response_time * rate) / (APPROACH_TIME * self._vehicle.max_climb_rate)
        limited[:, 2] = np.minimum(limited[:, 2], np.maximum(most, -1))
        return limited

    def clearances(
        self,
        observations: np.ndarray,
        actions: np.ndarray,
        winds: np.ndarray,
        rows: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        """For these `rows` of the policy's last decision, the least from obstacles and keep-out zones in a rollout.

        It is 0 if the rollout leaves the room.
        """
        policy: Any = self._policy
        act = (lambda seen: policy.predict(seen)[0]) if policy.memoryless else policy.branch(rows)
        ahead = np.array(observations, np.float32)
        advance = _load(self._kind, self._named)
        least = np.full(len(ahead), FAR)
        obstacles = np.zeros(SLOTS, OBSTACLE)
        actions = np.array(actions, float)
        winds = np.array(winds, float)
        for step in range(self._steps):
            if step and step % self._held == 0:
                actions[:] = act(ahead)
            advance(
                ahead.view(self._named),
                self.limit_climb(ahead, actions),
                winds,
                self._workspaces,
                obstacles,
                least,
            )
        return least
