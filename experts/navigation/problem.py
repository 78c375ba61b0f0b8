"""The NMPC problem of Potdar, de Croon and Alonso-Mora, section 3, and its variant with true shapes."""

import math
from typing import ClassVar

import casadi as ca

from mavp_gym.experts.mpc import shapes
from mavp_gym.experts.mpc.room import hull_gaps
from mavp_gym.experts.mpc.vehicle_problem import VehicleProblem
from mavp_gym.experts.solvers.problem import NODE, Terms
from mavp_gym.formats.schema import NonNegative, Section
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sensing.obstacles import SLOTS
from mavp_gym.vehicles.base import UP, Expr, Parts, Vehicle
from mavp_gym.vehicles.bebop import Bebop

BEBOP = Bebop()
# Where these blocks begin in the flat state.
POSITION, VELOCITY, LOAD = (
    BEBOP.state[name].start for name in ("quad_position", "quad_velocity", "load_position")
)
PROGRESS_KNEE = 0.15  # m; the cost of distance from the target is quadratic within this, and linear beyond
HEADING_SPEED = 0.3  # m/s; the heading fades out below this, since it means nothing at rest
MAX_SWING = math.radians(60)  # much further, and a real cable would go slack
GOAL_OFFSET = 0.1  # m by which a side of the room may hold the vehicle away from its goal
EDGE_CURVATURE = 1.5  # 1/m, of the parabola that the load should stay above
EDGE_REACH = 1.0  # m to either side of the route


class Weights(Section):
    """Each multiplies a square. Those from `progress` on are ours, and zero in the paper's settings."""

    navigation: NonNegative  # the distance from the goal at the last node (eq. 28)
    potential_field: NonNegative  # the depth within an obstacle's `field_range` (eq. 29)
    input: NonNegative  # the command, in rad and m/s (eq. 30)
    swing: NonNegative  # the cable's tilt (eq. 31)
    steering: NonNegative = 0.0  # the heading's difference from the freest direction (eq. 65)
    progress: NonNegative = 0.0  # at every node, the distance from a target that moves along the route
    swing_violation: NonNegative = 0.0  # swing beyond a fixed limit
    final_speed: NonNegative = 0.0  # the speed relative to the target, at the last node
    speed_violation: NonNegative = 0.0  # speed beyond `speed_limit`
    height_violation: NonNegative = 0.0  # how far the quadrotor is below `cruise_height`, away from the goal
    walls: NonNegative = 0.0  # intrusion into `wall_field_range` of the room's sides
    gap_edge: NonNegative = 0.0  # how far the load is below the lower edge of a low gap
    input_tracking: NonNegative = 0.0  # how far the first input is from a policy's action


WEIGHTS = Layout.of(Weights)


def constants_layout(vehicle: Vehicle) -> Layout:
    return Layout(
        params=(1, vehicle.params),
        weights=(1, WEIGHTS),
        wind=2,
        policy_action=3,  # for the safety filter
        room=3,
        goal=3,  # the quadrotor's
        hull_inside=SCALAR,  # 1 to keep the bodies' hulls inside the room, and 0 for only their centres
        solid_room=SCALAR,
        wall_margin=SCALAR,
        wall_field_range=SCALAR,
        ceiling_field_range=SCALAR,
        speed_limit=SCALAR,
        cruise_height=SCALAR,
        glide_slope=SCALAR,  # of the descent from there to the goal
        discount_rate=SCALAR,  # 1/s, by which the field weakens with the time ahead
        start_distance=SCALAR,  # m from the start to the goal
        heading=2,  # the unit vector that steering prefers, or zero
        gap_edge=3,  # the point of the next low gap's lower edge that the load should clear
        gap_edge_normal=2,  # horizontal, along the way through; zero if there is no such gap
        gap_edge_depth=SCALAR,  # half the thickness of that edge
    )


class BebopProblem(VehicleProblem):
    """All but the obstacles' geometry. A subclass may name another `TiltingQuadrotor`."""

    vehicle: ClassVar[Vehicle] = BEBOP
    max_items = SLOTS
    constants = constants_layout(BEBOP)
    # By this node an item has left its straight path by `turn` (s^2) times its acceleration.
    stage = NODE | Layout(target=3, target_velocity=3, turn=SCALAR)
    # `margin` must be kept, and grows with the time ahead. Intruding within `field_range` of the obstacle costs.
    # Both are measured from the obstacle widened by `keep_out`.
    item = Layout(
        position=3,
        velocity=3,
        acceleration=3,
        half=3,
        keep_out=SCALAR,
        margin=SCALAR,
        inflation=SCALAR,
        field_range=SCALAR,
        strength=SCALAR,
    )

    def vertical_span(self, p: Parts) -> Expr:
        """A full vertical action, in the unit that the weight `input` applies to."""
        return p.max_climb_rate

    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
        state = self.vehicle.state.split(x)
        p = self.vehicle.params.split(c.params)
        root = WEIGHTS.split(ca.sqrt(c.weights))
        error = state.quad_position - s.target
        velocity = state.quad_velocity[:2]
        cable = state.load_position - state.quad_position
        tilt = p.max_tilt_deg * math.pi / 180
        speed = ca.sqrt(ca.sumsqr(velocity) + HEADING_SPEED**2)
        glide = s.target[2] + c.glide_slope * (ca.sqrt(ca.sumsqr(error[:2]) + 0.01) - 0.3)
        wall_depths, wall_constraints = self._room_terms(state, p, c)
        residuals = ca.vertcat(
            root.navigation * s.terminal * error / c.start_distance,
            root.input * ca.vertcat(tilt * u[:2], self.vertical_span(p) * u[2]),
            root.swing * 2 * cable[:2] / (ca.norm_2(cable) - cable[2] + 1e-6),  # 2 tan(angle / 2)
            root.steering * ca.sumsqr(c.heading) * (velocity - (speed - HEADING_SPEED) * c.heading) / speed,
            root.progress * error / ca.sqrt(ca.sqrt(ca.sumsqr(error) + PROGRESS_KNEE**2)),
            root.final_speed * s.terminal * (state.quad_velocity - s.target_velocity),
            root.speed_violation * shapes.positive(speed - c.speed_limit),
            root.height_violation * shapes.positive(ca.fmin(c.cruise_height, glide) - state.quad_position[2]),
            root.swing_violation * shapes.positive(cable[2] / ca.norm_2(cable) + math.cos(MAX_SWING)),
            root.input_tracking * (s.time == 0) * (u - c.policy_action),
            root.walls * wall_depths,
            root.gap_edge * self._below_gap_edge(state.load_position, c),
        )
        return Terms(residuals, wall_constraints)

    @staticmethod
    def _room_terms(state: Parts, p: Parts, c: Parts) -> tuple[Expr, tuple[Expr, ...]]:
        """For each body and side of the room: the depth in its field, and the constraint of eq. 36 and 37.

        A goal may be nearer a side than the field or the margin allows. They then shrink on that side, but the
        margin of a solid room does not.
        """
        ranges = ca.vertcat(c.wall_field_range * ca.DM.ones(5), c.ceiling_field_range)
        # Contact costs the same on each side.
        slope = ca.vertcat(ca.DM.ones(5), c.wall_field_range / c.ceiling_field_range)
        now = hull_gaps(c.room, state.quad_position, state.load_position, p, c.hull_inside)
        at_goal = hull_gaps(c.room, c.goal, c.goal - p.cable_length * UP, p, c.hull_inside)
        depths = []
        constraints = []
        for gaps, goal_gaps in zip(now, at_goal, strict=True):
            most = goal_gaps + GOAL_OFFSET
            depths.append(slope * shapes.positive(ca.fmin(ranges, most) - gaps))
            constraints.append(gaps - ca.if_else(c.solid_room, c.wall_margin, ca.fmin(c.wall_margin, most)))
        return ca.vertcat(*depths), tuple(constraints)

    @staticmethod
    def _below_gap_edge(load: Expr, c: Parts) -> Expr:
        """The load's depth below a parabola over the gap's edge. Its gradient points up, where a wall's points back."""
        offset = load - c.gap_edge
        normal = c.gap_edge_normal
        along = shapes.positive(ca.fabs(ca.dot(offset[:2], normal)) - c.gap_edge_depth)
        beside = shapes.positive(ca.fabs(offset[1] * normal[0] - offset[0] * normal[1]) - EDGE_REACH)
        return ca.sumsqr(normal) * shapes.positive(-offset[2] - EDGE_CURVATURE * (along**2 + beside**2))

    def _relative(self, x: Expr, s: Parts, item: Parts) -> tuple[Expr, Expr]:
        """The quadrotor and the load, from the obstacle's predicted centre."""
        state = self.vehicle.state.split(x)
        centre = item.position + s.time * item.velocity + s.turn * item.acceleration
        return state.quad_position - centre, state.load_position - centre


class EllipsoidProblem(BebopProblem):
    """The paper's obstacles: `margin` is the bounding ellipsoid's buffer, and `field_range` the expanded one's."""

    name = "Bebop ellipsoid"

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        quad, load = self._relative(x, s, item)
        axes = math.sqrt(3) * item.half + item.keep_out
        cable = shapes.closest_to_ellipsoid(quad, load, axes)
        buffer = item.margin + item.inflation * s.time
        bounds = [
            shapes.ellipsoid(quad, axes + buffer),
            shapes.ellipsoid(load, axes + buffer),
            shapes.ellipsoid(cable, axes),
        ]
        expanded = axes + item.field_range
        depths = ca.vertcat(*(shapes.positive(-shapes.ellipsoid(at, expanded)) for at in (quad, load, cable)))
        weight = WEIGHTS.split(c.weights).potential_field * item.strength
        return Terms(ca.sqrt(weight) * depths, (ca.vertcat(*bounds),))  # eq. 29 and 35


class BoxProblem(BebopProblem):
    """True distances in metres. Ellipsoids around the pieces of a wall would close the gap between them."""

    name = "Bebop box"

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        p = self.vehicle.params.split(c.params)
        quad, load = self._relative(x, s, item)
        # A wall is made at least as thick as the load's travel between nodes, so that it cannot be jumped.
        travel = ca.fabs(self.vehicle.state.split(x).load_velocity[:2]) * s.duration
        half = ca.fmax(item.half, ca.vertcat(travel / 2, 0))
        gaps = ca.vertcat(
            shapes.box(quad, item.half, p.quad_radius, p.quad_half_height),
            shapes.box(load, half) - p.load_radius,
            shapes.box(shapes.closest_to_box(quad, load, half), half),
        )
        gaps -= item.keep_out
        # A person may turn, so the field is wider and weaker the further ahead the node is.
        reach = item.field_range + item.inflation * s.time
        weight = WEIGHTS.split(c.weights).potential_field * item.strength
        weight /= (1 + c.discount_rate * s.time) ** 2
        return Terms(ca.sqrt(weight) * shapes.positive(1 - gaps[:2] / reach), (gaps - item.margin,))

    def item_matters(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Expr:
        quad, load = self._relative(x, s, item)
        apart = ca.fmax(ca.fmax(ca.fmin(quad, load), -ca.fmax(quad, load)) - item.half, 0)
        p = self.vehicle.params.split(c.params)
        body = ca.fmax(ca.hypot(p.quad_radius, p.quad_half_height), p.load_radius)
        return (
            ca.sumsqr(apart)
            < (ca.fmax(item.field_range + item.inflation * s.time, item.margin) + item.keep_out + body) ** 2
        )
