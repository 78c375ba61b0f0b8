"""The perception-constrained MPC problem of Li, Tunchez and Loianno, section II-B."""

import casadi as ca

from mavp_gym.experts.mpc.room import hull_gaps
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.solvers.problem import NODE, Terms
from mavp_gym.formats.schema import NonNegative, Section
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import GRAVITY, Expr, Parts
from mavp_gym.vehicles.camera import CAMERA_DRONE as DRONE
from mavp_gym.vehicles.flatness import rotation_vector

# The cost of the load's error is quadratic within this many metres and linear beyond, so that a drone far
# from its path comes back at a bounded speed and does not trade its constraints for distance.
ERROR_KNEE = 0.3
# When the constraints cannot all hold, the view gives way first: its violation counts for less beyond this
# many radians, and that of the others (in m, or as a share of their limit) counts for more.
VIEW_KNEE = 0.1
PRIORITY = 4.0


class Weights(Section):
    """The diagonals of eq. 11: each multiplies the square of a departure from the flat reference."""

    position: NonNegative  # on the load's distance from the path
    velocity: NonNegative  # on the load's error of velocity
    cable: NonNegative  # on the error of the cable's direction
    cable_rate: NonNegative  # on the error of that direction's rate
    attitude: NonNegative  # on the error of the quadrotor's attitude
    thrust: NonNegative  # on the thrust's difference from the reference, as an action
    body_rates: NonNegative  # on the body rates' difference from it, likewise


class Limits(Section):
    keep_in_view: bool  # constrain the load to the camera's cone
    view_inset: NonNegative  # rad by which the plan stays inside the cone
    min_tension: NonNegative  # the cable's least tension, as a fraction of the load's weight
    wall_margin: NonNegative  # m between the hulls and the room's sides


WEIGHTS = Layout.of(Weights)
LIMITS = Layout.of(Limits)


class CameraProblem(VehicleProblem):
    """The thrust and body-rate limits of eq. 12 and 13 are the action's own bounds."""

    name = "camera drone"
    vehicle = DRONE
    constants = Layout(
        params=(1, DRONE.params), weights=(1, WEIGHTS), limits=(1, LIMITS), wind=2, room=3, period=SCALAR
    )
    stage = NODE | Layout(state=DRONE.state.size, action=len(DRONE.actions))  # the reference

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        return Terms(self._residuals(x, u, c, s), self._constraints(x, u, c, s))

    @staticmethod
    def _residuals(x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        state = DRONE.state.split(x)
        wanted = DRONE.state.split(s.state)
        root = WEIGHTS.split(ca.sqrt(c.weights))
        error = state.load_position - wanted.load_position
        (direction, rate) = DRONE.cable(state)
        (wanted_direction, wanted_rate) = DRONE.cable(wanted)
        effort = (1 - s.terminal) * (u - s.action)
        return ca.vertcat(
            root.position * error / ca.sqrt(ca.sqrt(1 + ca.sumsqr(error) / ERROR_KNEE**2)),
            root.velocity * (state.load_velocity - wanted.load_velocity),
            root.cable * (direction - wanted_direction),
            root.cable_rate * (rate - wanted_rate),
            root.attitude * rotation_vector(wanted.quaternion, state.quaternion),
            root.thrust * effort[0],
            root.body_rates * effort[1:],
        )

    @staticmethod
    def _constraints(x: Expr, u: Expr, c: Parts, s: Parts) -> tuple[Expr, ...]:
        p = DRONE.params.split(c.params)
        limits = LIMITS.split(c.limits)
        # Nodes are further apart than commands, so all is checked where each input will have taken the
        # vehicle one control period on. That includes the first input, which is the one that is flown.
        soon = DRONE.state.split(x + c.period * DRONE.flow(u, c.params, c.wind)(x))
        on_quad, _, tension = DRONE.forces(soon, u, p, ca.vertcat(c.wind, 0))
        reading = DRONE.orientation(soon, p).T @ on_quad / (p.quad_mass * p.accelerometer_range)
        view = DRONE.view_margin(soon, p, limits.view_inset)
        inside = ca.vertcat(*hull_gaps(c.room, soon.quad_position, soon.load_position, p))
        return (
            ca.if_else(
                limits.keep_in_view, view / ca.sqrt(ca.sqrt(1 + (view / VIEW_KNEE) ** 2)), 1
            ),  # eq. 15
            PRIORITY * ca.vertcat(1 - reading, 1 + reading),  # eq. 16
            PRIORITY * (tension / (p.load_mass * GRAVITY) - limits.min_tension),  # eq. 14
            PRIORITY * (inside - limits.wall_margin),
        )
