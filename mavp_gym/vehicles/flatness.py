"""The camera drone's state and action from its load's path alone (Li, Tunchez and Loianno, section II-C)."""

import functools

import casadi as ca

from mavp_gym.vehicles.base import GRAVITY, UP, WIND, Expr, load_drag
from mavp_gym.vehicles.camera import CAMERA_DRONE
from mavp_gym.vehicles.rigid import quaternion_rate

ORDERS = 6  # the body rates need the load's position and five derivatives


def rotation_vector(quaternion: Expr, change: Expr) -> Expr:
    """The small rotation, in the body's frame, that makes this change to a unit quaternion."""
    return 4 * ca.vertcat(
        *(ca.dot(quaternion_rate(quaternion, axis), change) for axis in ca.horzsplit(ca.SX.eye(3)))
    )


@functools.cache
def flat_reference() -> ca.Function:
    """`(derivatives, params, wind) -> (state, action)`, with a column of `derivatives` for each order.

    The heading is constant: the attitude is the shortest rotation from level to the thrust's direction.
    """
    drone = CAMERA_DRONE
    derivatives = ca.SX.sym("d", 3, ORDERS)
    params = drone.params.symbol("p")
    wind = WIND.symbol("wind")
    p = drone.params.split(params)
    air = ca.vertcat(wind, 0)

    def rate_of(value: Expr) -> Expr:
        return ca.jtimes(value, ca.vec(derivatives[:, :-1]), ca.vec(derivatives[:, 1:]))

    position, velocity, acceleration = ca.horzsplit(derivatives)[:3]
    pull = p.load_mass * (acceleration + GRAVITY * UP) - load_drag(p, velocity - air)  # eq. 14
    quad_position = position + p.cable_length * pull / ca.norm_2(pull)  # eq. 18
    quad_velocity = rate_of(quad_position)
    thrust = (
        p.quad_mass * (rate_of(quad_velocity) + GRAVITY * UP) + pull - drone.quad_drag(p, quad_velocity - air)
    )
    halfway = ca.vertcat(ca.norm_2(thrust) + thrust[2], -thrust[1], thrust[0], 0)
    quaternion = halfway / ca.norm_2(halfway)
    body_rates = rotation_vector(quaternion, rate_of(quaternion))

    state = drone.state.join(
        quad_position=quad_position,
        quad_velocity=quad_velocity,
        load_position=position,
        load_velocity=velocity,
        quaternion=quaternion,
    )
    hover, scale = drone.input_map(p)
    action = (ca.vertcat(ca.norm_2(thrust), body_rates) - hover) / scale
    return ca.Function("flat_reference", [derivatives, params, wind], [state, action], {"cse": True})
