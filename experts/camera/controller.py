"""From the camera drone's observation to the MPC's problem, its initial guess and its fallback."""

import math
from typing import Annotated, Any

from mavp_gym.compiled.jit import Array, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Observation, Params, Record, TypedRecord
from mavp_gym.config import EnvConfig
from mavp_gym.experts.camera.problem import DRONE, CameraProblem, Limits, Weights
from mavp_gym.experts.camera.reference import Reference, set_reference
from mavp_gym.experts.mpc.controller import FAILED, ONE_GUESS, SOLVED, Controller, ControllerConfig
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.mpc.room import is_lost
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.solvers.records import Plan
from mavp_gym.vehicles.camera import CameraDrone

POSITION, VELOCITY, QUATERNION = (
    DRONE.state[name].start for name in ("quad_position", "quad_velocity", "quaternion")
)
LEVELLING = 5.0  # rad/s for each rad of tilt, in the initial guess and when braking
BRAKING_TILT = 0.15  # rad per m/s
MAX_BRAKING_TILT = 0.4  # rad
BRAKING_THRUST = 0.3  # action per m/s


class PCMPCConfig(ControllerConfig):
    """Its values are in configs/experts/camera*.yaml."""

    weights: Weights
    limits: Limits

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver) | ONE_GUESS
        if not self.limits.keep_in_view:
            unused |= because("limits.keep_in_view is false", "limits.view_inset")
        return unused


class CameraSettings(TypedRecord):
    weights: Weights
    limits: Limits
    room: Annotated[Array, 3]  # m


@jit
def _levelling_gain(state: Array, params: Params) -> float:
    """Action for each unit of the quaternion's x or y, whichever of its two signs the quaternion has."""
    return math.copysign(2.0 * LEVELLING / params.max_body_rate, -state[QUATERNION])


class CameraController(Controller):
    vehicle = CameraDrone
    problem = CameraProblem
    config = PCMPCConfig
    longest_period = 0.1
    settings = CameraSettings.dtype()
    memory = Reference.dtype()

    def pack(self, config: PCMPCConfig, env: EnvConfig) -> dict[str, Any]:
        return config.model_dump() | {"room": env.room}

    @staticmethod
    @jit
    def prepare(
        workspace: Workspace[Reference],
        stages: Array,
        observation: Observation,
        settings: MPCSettings[CameraSettings],
        scratch: Record,
    ) -> int:
        own = settings.controller
        constants = workspace.data.constants
        if is_lost(workspace.data.state[POSITION : POSITION + 3], own.room):
            return FAILED
        constants.params[0] = workspace.observer.params
        constants.weights[0] = own.weights
        constants.limits[0] = own.limits
        constants.period = settings.observer.clock.period
        copy(constants.wind, workspace.observer.wind)
        copy(constants.room, own.room)
        set_reference(
            stages, observation.path_position, workspace.observer.delay, constants, workspace.memory
        )
        return SOLVED

    @staticmethod
    @jit
    def guess(
        plan: Plan,
        workspace: Workspace[Reference],
        stages: Array,
        settings: MPCSettings[CameraSettings],
        attempt: int,
    ) -> None:
        """Level out at the hovering thrust, which is safe from any state."""
        for node in plan:
            for axis in range(1, 3):
                node.gain[axis, QUATERNION + axis] = _levelling_gain(
                    workspace.data.state, workspace.observer.params
                )

    @staticmethod
    @jit
    def brake(action: Array, workspace: Workspace[Reference], settings: MPCSettings[CameraSettings]) -> None:
        """Lean against the velocity. Rolling accelerates towards -y, and pitching towards +x."""
        state = workspace.observer.observed
        params = workspace.observer.params
        action[0], action[3] = -BRAKING_THRUST * state[VELOCITY + 2], 0.0
        for axis, speed in ((1, -state[VELOCITY + 1]), (2, state[VELOCITY])):
            lean = min(max(-BRAKING_TILT * speed, -MAX_BRAKING_TILT), MAX_BRAKING_TILT)
            action[axis] = (
                LEVELLING * lean / params.max_body_rate
                + _levelling_gain(state, params) * state[QUATERNION + axis]
            )
