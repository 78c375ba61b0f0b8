"""The settings of the pulley's MPC. Their values are in configs/experts/pulley*.yaml."""

from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.formats.schema import NonNegative, Positive, Section

Three = tuple[NonNegative, NonNegative, NonNegative]


class StateWeights(Section):
    """Each multiplies half the square of that state's distance from its target (eq. 12)."""

    load_position: Three
    cable_direction: Three
    attitude: Three
    load_velocity: Three
    swing_rate: Three
    body_rates: Three
    cable_length: NonNegative
    cable_rate: NonNegative


class InputWeights(Section):
    """Likewise for the distance from hover, in N and N m."""

    thrust: NonNegative
    moment: Three
    winch_torque: NonNegative
    saturation: NonNegative  # ours, on an action's fourth power: an input at its limit gives no feedback


class Plates(Section):
    """The potential of the tunnel's floor and ceiling (eq. 13 to 15)."""

    weight: NonNegative
    beta: Positive  # the smaller, the further it reaches beyond a plate's edges
    gamma: Positive  # 1/m^2; the larger, the faster it fades above and below a plate


class ReferencePath(Section):
    """The reference, which moves to the tunnel's mouth, through it and on to the goal."""

    enabled: bool  # if false, the target is the goal throughout
    speed: Positive  # m/s along the tunnel
    align_speed: Positive  # m/s across it
    winch_speed: Positive  # m/s
    min_wall_distance: NonNegative  # m from the quadrotor, within which the target is lined up
    margin: NonNegative  # m above and below, as far as the shortest cable allows


class PulleyMPCConfig(ControllerConfig):
    running: StateWeights
    terminal: StateWeights
    inputs: InputWeights
    plates: Plates
    reference_path: ReferencePath
    avoid_wall: bool  # false leaves only the plates: no constraint from the wall, and no way through it
    margin: NonNegative  # m, also from the room's sides
    # A plan that costs more is flagged as failed, and the next step starts afresh.
    divergence_threshold: Positive
