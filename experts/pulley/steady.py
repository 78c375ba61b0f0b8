"""A plain feedback law that levels and stops the vehicle: the MPC's initial guess, and its fallback."""

import casadi as ca

from mavp_gym.compiled.translate import translate
from mavp_gym.experts.pulley.problem import PULLEY
from mavp_gym.vehicles.base import GRAVITY, UP, Expr, Parts

ATTITUDE_GAIN = 50.0  # 1/s^2
RATE_GAIN = 12.0  # 1/s
BRAKE_GAIN = 2.0  # 1/s
WINCH_GAIN = 8.0  # 1/s
MAX_TILT = 0.5  # rad


def _steady_action(state: Expr, p: Parts) -> Expr:
    x = PULLEY.state.split(state)
    slowing = -BRAKE_GAIN * PULLEY.bodies(x, p)["quad_velocity"]
    lean = slowing[:2] / ca.sqrt(GRAVITY**2 + ca.sumsqr(slowing[:2]) / MAX_TILT**2)
    turn = ca.cross(UP, PULLEY.orientation(x, p).T @ ca.vertcat(lean, 1))
    inputs = ca.vertcat(
        (p.quad_mass + p.load_mass) * slowing[2],
        p.inertia * (ATTITUDE_GAIN * turn - RATE_GAIN * x.body_rates),
        -WINCH_GAIN * p.winch_inertia / p.winch_radius * x.cable_rate,
    )
    return inputs / PULLEY.input_map(p)[1]


_state = PULLEY.state.symbol("x")
_params = PULLEY.params.symbol("p")
_x = PULLEY.state.split(_state)
_action = _steady_action(_state, PULLEY.params.split(_params))
_still = PULLEY.state.join(
    load_position=_x.load_position,
    cable_direction=-UP,
    attitude=ca.vertcat(PULLEY.upright(_x)[:2], _x.attitude[2]),
    cable_length=_x.cable_length,
)

# (state, params, action)
steady_action = translate("steady_action", [_state, _params], [_action])
# (state, params, still, gain): the nearest motionless state, and the law's linear form about it.
steady_gain = translate(
    "steady_gain", [_state, _params], [_still, ca.substitute(ca.jacobian(_action, _state), _state, _still)]
)
