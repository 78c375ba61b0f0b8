"""From the tunnel's observation to the MPC's problem, its initial guess and its fallback."""

from typing import Annotated, Any

import numpy as np

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Observation, Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.mpc.controller import FAILED, SOLVED, UNREACHABLE, Controller
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.experts.pulley.config import InputWeights, Plates, PulleyMPCConfig, ReferencePath, StateWeights
from mavp_gym.experts.pulley.problem import PULLEY, TunnelProblem
from mavp_gym.experts.pulley.reference import choose_passage, hold_target, set_targets
from mavp_gym.experts.pulley.steady import steady_action, steady_gain
from mavp_gym.experts.solvers.records import Plan
from mavp_gym.vehicles.pulley import Pulley
from mavp_gym.world.contact import outside

_flat = PULLEY.state.symbol("x")
_unpack = translate("unpack", [_flat], [_flat, PULLEY.upright(PULLEY.state.split(_flat))])


class TunnelSettings(TypedRecord):
    running: StateWeights
    terminal: StateWeights
    inputs: InputWeights
    plates: Plates
    reference_path: ReferencePath
    avoid_wall: float  # 1 or 0
    margin: float  # m
    divergence_threshold: float
    solid_room: bool


class TunnelMemory(TypedRecord):
    state: Annotated[Record, PULLEY.state.dtype()]  # the problem's initial state, with its blocks as fields


@jit
def _set_constants(
    constants: Record,
    workspace: Workspace[TunnelMemory],
    observation: Observation,
    settings: MPCSettings[TunnelSettings],
) -> None:
    own = settings.controller
    constants.params[0] = workspace.observer.params
    constants.plates[0] = own.plates
    constants.running[0] = own.running
    constants.terminal[0] = own.terminal
    constants.inputs[0] = own.inputs
    constants.avoid_wall = own.avoid_wall
    constants.margin = own.margin
    shape = constants.params[0]
    constants.longest = max(shape.cable_length, workspace.memory.state.cable_length)
    # The task asks for no more than the nominal length, so a longer cable is not paid out in full.
    shape.cable_length = min(shape.cable_length, settings.observer.params.cable_length)
    # A goal so near a side of the room that the hull does not fit can only be reached by the centres.
    goal = observation.goal
    room = observation.room
    sideways = min(room[0] / 2 - abs(goal[0]), room[1] / 2 - abs(goal[1]))
    constants.hull = settings.controller.solid_room or sideways > shape.quad_radius
    copy(constants.wind, workspace.observer.wind)
    copy(constants.room, observation.room)
    copy(constants.size, observation.tunnel_size)
    for axis in range(3):
        constants.center[axis] = (observation.entry_position[axis] + observation.exit_position[axis]) / 2


@jit
def _reachable(load: Array, goal: Array, constants: Record) -> bool:
    shape = constants.params[0]
    center = constants.center
    size = constants.size
    tall = shape.quad_half_height + shape.min_cable_length + shape.load_radius
    passable = size[2] > tall and size[1] > 2.0 * shape.quad_radius
    through = (load[0] - center[0]) * (goal[0] - center[0]) < 0.0
    in_wall = abs(goal[0] - center[0]) < size[0] / 2
    return (passable or not through) and not in_wall and not outside(goal, constants.room)


class TunnelController(Controller):
    vehicle = Pulley
    problem = TunnelProblem
    config = PulleyMPCConfig
    longest_period = 0.15
    settings = TunnelSettings.dtype()
    memory = TunnelMemory.dtype()

    def pack(self, config: PulleyMPCConfig, env: Any) -> dict[str, Any]:
        return config.model_dump() | {"solid_room": env.solid_room}

    @staticmethod
    @jit
    def prepare(
        workspace: Workspace[TunnelMemory],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[TunnelSettings],
        scratch: Record,
    ) -> int:
        state = workspace.memory.state
        constants = workspace.data.constants
        reference = settings.controller.reference_path
        _unpack(workspace.data.state, state, constants.level)
        _set_constants(constants, workspace, observation, settings)
        # After a large upset the old plan's gains saturate, and single iterations never bring it back.
        workspace.warm &= workspace.costs[workspace.best] < settings.controller.divergence_threshold
        if is_lost(state.load_position, constants.room) or min(constants.size) <= 0.0:
            return FAILED
        choose_passage(constants, observation.goal, reference)
        if not _reachable(state.load_position, observation.goal, constants):
            hold_target(stages, state.load_position, state.cable_length)
            return UNREACHABLE
        if reference.enabled:
            set_targets(stages, state, observation.goal, constants, reference)
        else:
            hold_target(stages, observation.goal, constants.params[0].cable_length)
        return SOLVED

    @staticmethod
    @jit
    def guess(
        plan: Plan,
        workspace: Workspace[TunnelMemory],
        stages: Array,
        settings: MPCSettings[TunnelSettings],
        attempt: int,
    ) -> None:
        """Come to a stop. The reference path leaves no choice of route, so every attempt is the same."""
        for node in plan[:-1]:
            steady_gain(workspace.data.state, workspace.observer.params, node.x, node.gain)

    @staticmethod
    @jit
    def brake(
        action: Array, workspace: Workspace[TunnelMemory], settings: MPCSettings[TunnelSettings]
    ) -> None:
        steady_action(workspace.observer.observed, workspace.observer.params, action)


class PulleyMPC(MPC):
    config: PulleyMPCConfig

    @property
    def failed(self) -> np.ndarray:
        costs = self._workspaces["costs"][np.arange(len(self._workspaces)), self._workspaces["best"]]
        return super().failed | (costs >= self.config.divergence_threshold)
