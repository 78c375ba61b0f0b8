"""The settings of the pulley's MPC. Their values are in configs/experts/pulley*.yaml."""

from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import ONE_GUESS, ControllerConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.formats.schema import NonNegative, Positive, Section

Three = tuple[NonNegative, NonNegative, NonNegative]


class StateWeights(Section):
    """Each multiplies half the square of that state's distance from its target (eq. 12)."""

    load_position: Three  # on the load's distance from its target along x, y and z
    cable_direction: Three  # on each component of the cable's departure from hanging
    attitude: Three  # on the rotation from level about each axis
    load_velocity: Three  # on each component of the load's error of velocity
    swing_rate: Three  # on each component of the cable's rate of swing
    body_rates: Three  # on the angular velocity about each axis
    cable_length: NonNegative  # on the cable's difference from its target length
    cable_rate: NonNegative  # on the error of the winch's speed


class InputWeights(Section):
    """Likewise for the distance from hover, in N and N m."""

    thrust: NonNegative  # on the thrust's difference from hover, in N
    moment: Three  # on the moment about each axis, in N m
    winch_torque: NonNegative  # on the winch's difference from its holding torque, in N m
    saturation: NonNegative  # ours, on an action's fourth power: an input at its limit gives no feedback


class Plates(Section):
    """The potential of the tunnel's floor and ceiling (eq. 13 to 15)."""

    weight: NonNegative  # of the potential of the tunnel's floor and ceiling
    beta: Positive  # the smaller, the further it reaches beyond a plate's edges
    gamma: Positive  # 1/m^2; the larger, the faster it fades above and below a plate


class ReferencePath(Section):
    """The reference, which moves to the tunnel's mouth, through it and on to the goal."""

    enabled: bool  # if false, the target is the goal throughout
    speed: Positive  # m/s along the tunnel
    align_speed: Positive  # m/s across it
    winch_speed: Positive  # m/s at which the target's cable is wound in and out
    min_wall_distance: NonNegative  # m from the quadrotor, within which the target is lined up
    margin: NonNegative  # m above and below, as far as the shortest cable allows


class PulleyMPCConfig(ControllerConfig):
    running: StateWeights
    terminal: StateWeights
    inputs: InputWeights
    plates: Plates
    reference_path: ReferencePath
    avoid_wall: bool  # false leaves only the plates: no constraint from the wall, and no way through it
    margin: NonNegative  # m that must be kept from the wall and from the room's sides
    # A plan that costs more is flagged as failed, and the next step starts afresh.
    divergence_threshold: Positive

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver) | ONE_GUESS
        if self.plates.weight == 0:
            unused |= because("plates.weight is 0", "plates.beta plates.gamma")
        if not self.avoid_wall:
            unused |= because("avoid_wall is false", "reference_path.min_wall_distance reference_path.margin")
        if not self.reference_path.enabled:
            keys = " ".join(
                f"reference_path.{name}" for name in ReferencePath.model_fields if name != "enabled"
            )
            unused |= because("reference_path.enabled is false", keys)
        return unused
