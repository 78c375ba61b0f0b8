"""The optimal-control problem of Oh, Byun and Lee, section 3, with a moving target and a solid wall."""

import math

import casadi as ca

from mavp_gym.experts.mpc.room import hull_gaps
from mavp_gym.experts.mpc.shapes import box
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.pulley.config import InputWeights, Plates, StateWeights
from mavp_gym.experts.solvers.problem import NODE, Terms
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import GRAVITY, UP, Expr, Parts
from mavp_gym.vehicles.pulley import Pulley

PULLEY = Pulley()
STATE_WEIGHTS, INPUT_WEIGHTS, PLATES = (Layout.of(model) for model in (StateWeights, InputWeights, Plates))
POSE = Layout(x=SCALAR, y=SCALAR, z=SCALAR, length=SCALAR)  # the load's position, and the cable's length
CABLE_POINTS = 11
ALPHA = 8  # eq. 13; fixed, because three squarings cost far less than a general power
MAX_EXPONENT = 40.0  # the exponent at which the potential stops falling, short of slow subnormal numbers
ENDLESS = 100.0  # m, half the size of a slab
LEAST_TENSION = 0.2  # as a share of the load's weight
TENSION_SCALE = 0.1  # m; lacking that weight of tension is as bad as overstepping a margin by this much


def plate_potential(point: Expr, size: Expr, beta: Expr, gamma: Expr) -> Expr:
    """Eq. 13 and 14, at a point that is given relative to the tunnel's centre."""
    beyond = ca.sum1((beta * point[:2] / size[:2]) ** ALPHA)
    heights = point[2] + ca.vertcat(size[2], -size[2]) / 2
    return ca.sum1(ca.exp(-ca.fmin(beyond + gamma * heights**2, MAX_EXPONENT)))


def wall_gaps(point: Expr, size: Expr, radius: Expr, half_height: Expr) -> Expr:
    """The signed distances from an upright cylinder to the nearer side, and to the floor or the ceiling."""
    slab = ca.vertcat(size[0] / 2, ENDLESS, ENDLESS)
    into = ca.fabs(point) - size / 2 - ENDLESS
    folded = ca.vertcat(point[0], into[1], 0), ca.vertcat(point[0], 0, into[2])
    return ca.vertcat(*(box(place, slab, radius, half_height) for place in folded))


def _target(x: Parts, c: Parts, s: Parts) -> Expr:
    """The reference path's target as a state.

    A plan that is late must not follow it sideways before being through, or it would settle against the wall.
    """
    out = ca.fmin(ca.fmax((x.load_position[0] - c.release[0]) / (c.release[1] - c.release[0]), 0), 1)
    held = s.leaving * (1 - out**2 * (3 - 2 * out)) * POSE.join(y=1, z=1, length=1)
    pose = POSE.split(s.target + held * (c.inside - s.target))
    rate = POSE.split((1 - held) * s.target_rate)
    return PULLEY.state.join(
        load_position=ca.vertcat(pose.x, pose.y, pose.z),
        cable_direction=-UP,
        attitude=c.level,
        load_velocity=ca.vertcat(rate.x, rate.y, rate.z),
        cable_length=pose.length,
        cable_rate=rate.length,
    )


class TunnelProblem(VehicleProblem):
    name = "pulley"
    vehicle = PULLEY
    constants = Layout(
        params=(1, PULLEY.params),
        running=(1, STATE_WEIGHTS),
        terminal=(1, STATE_WEIGHTS),
        inputs=(1, INPUT_WEIGHTS),
        plates=(1, PLATES),
        wind=2,
        room=3,
        hull=SCALAR,  # 1 to keep the hulls inside the room, and 0 for only the centres
        center=3,  # of the tunnel
        size=3,
        avoid_wall=SCALAR,
        margin=SCALAR,
        level=3,  # the attitude to settle at
        longest=SCALAR,  # m of cable
        inside=(1, POSE),  # the pose in which to pass
        release=2,  # the x at which the plan may begin to leave that pose, and by which it may have done so
    )
    stage = NODE | Layout(target=(1, POSE), target_rate=(1, POSE), leaving=SCALAR)

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        state = PULLEY.state.split(x)
        p = PULLEY.params.split(c.params)
        plates = PLATES.split(c.plates)
        effort = INPUT_WEIGHTS.split(c.inputs)
        (_, span) = PULLEY.input_map(p)
        load = state.load_position
        quad = PULLEY.bodies(state, p)["quad_position"]
        points = [load - c.center + i / (CABLE_POINTS - 1) * (quad - load) for i in range(CABLE_POINTS)]
        potentials = ca.vertcat(*(plate_potential(at, c.size, plates.beta, plates.gamma) for at in points))
        residuals = ca.vertcat(
            ca.sqrt(ca.if_else(s.terminal, c.terminal, c.running)) * (x - _target(state, c, s)),  # eq. 12
            ca.sqrt(ca.vertcat(effort.thrust, effort.moment, effort.winch_torque)) * span * u,
            ca.sqrt(effort.saturation) * u**2,
            ca.sqrt(plates.weight) * (1 - s.terminal) * potentials,  # eq. 15
        )

        length = ca.vertcat(state.cable_length - p.min_cable_length, c.longest - state.cable_length)  # eq. 16
        taut = PULLEY.tension(state, u, p, ca.vertcat(c.wind, 0)) / (p.load_mass * GRAVITY) - LEAST_TENSION
        inside = ca.fmin(*hull_gaps(c.room, quad, load, p, c.hull))
        gaps = ca.vertcat(
            wall_gaps(points[0], c.size, p.load_radius, p.load_radius),
            *(wall_gaps(point, c.size, 0, 0) for point in points[1:-1]),
            wall_gaps(points[-1], c.size, p.quad_radius, p.quad_half_height),
        )
        clear = ca.vertcat(inside - c.margin, ca.if_else(c.avoid_wall, gaps - c.margin, 1))
        return Terms(residuals / math.sqrt(2), (length, TENSION_SCALE * taut, clear))
