"""An MPC that takes any vehicle to a goal among people and boxes.

It plans locally, from one initial guess: it steps round people and pillars, but finds no way round a wall.
"""

from typing import Annotated, Any

import casadi as ca
from pydantic import Field

from mavp_gym.config import EnvConfig
from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.experts.mpc import shapes
from mavp_gym.experts.mpc.room import hull_gaps
from mavp_gym.experts.mpc.task_mpc import TaskMPC, TaskMPCConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.solvers.ilqr import SolverConfig
from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.formats import schema
from mavp_gym.formats.schema import NonNegative, Positive
from mavp_gym.vehicles.base import UP, Expr, Parts, find_vehicle

KNEE = 0.15  # m; the cost of the distance from the goal is quadratic within this, and linear beyond
PILLAR = 0.5  # m; a box counts as a pillar if its footprint fits in a circle of this radius
ENDLESS = 1000.0  # m


class GoalMPCConfig(TaskMPCConfig):
    """The weights multiply residuals, which are then squared."""

    cold_start_solves: Annotated[int, Field(ge=1, le=1000)] = 10
    solver: SolverConfig = SolverConfig(iterations=3, penalty=500)
    wall_margin: NonNegative = 0.05  # m that the hulls must keep from the room's sides
    load_goal: bool = False  # the goal is the load's; by default as the task says
    avoid: bool = True  # false ignores all obstacles

    progress: NonNegative = 1.0  # on the distance from the goal
    speed: NonNegative = 0.5  # on the velocity, relative to the goal
    swing: NonNegative = 1.0  # on the cable's tilt
    swing_rate: NonNegative = 0.4  # on the load's velocity, relative to the quadrotor
    attitude: NonNegative = 1.5  # on the quadrotor's tilt and yaw
    angular_velocity: NonNegative = 0.2  # on the quadrotor's body rates
    effort: NonNegative = 0.3  # on the action
    cable: NonNegative = 3.0  # on the difference of the cable's length from the wanted one
    cable_share: Positive = 0.6  # the fraction of the cable that a winch keeps paid out
    walls: NonNegative = 25.0  # on coming within `wall_field_range` of the room's sides
    wall_field_range: NonNegative = 0.17  # m from the room's sides at which their cost begins

    margin: NonNegative = 0.05  # m that must be kept from an obstacle
    potential_field: NonNegative = 6.0  # on coming within `field_range` of an obstacle
    field_range: Positive = 0.3  # m from an obstacle at which its cost begins
    inflation: NonNegative = 0.2  # m/s by which that grows with the time ahead, since a person may turn
    discount_rate: NonNegative = 1.0  # 1/s, by which the field weakens with the time ahead

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver)
        if self.potential_field == 0:
            unused |= because("potential_field is 0", "field_range inflation discount_rate")
        if not self.avoid:
            unused |= because("avoid is false", "margin potential_field field_range inflation discount_rate")
        if self.walls == 0:
            unused |= because("walls is 0", "wall_field_range")
        shortest, longest = find_vehicle(env.vehicle_type or "bebop")().cable_range(env.vehicle)
        if not 0 < shortest < longest:
            unused |= because("this vehicle has no winch", "cable_share")
        return unused


class GoalMPC(TaskMPC):
    config_type = GoalMPCConfig
    _family = "goal"

    def _defaults(self, env: AnyEnv) -> dict[str, Any]:
        return {
            "load_goal": unwrap(env).task.goal_body == "load_position",
            "solver": GoalMPCConfig().solver.model_dump(),
        }

    @staticmethod
    def terms(x: Parts, u: Expr, time: Expr, seen: Parts, config: Parts) -> Terms:
        body = ca.if_else(config.load_goal, x.load_position, x.quad_position)
        p = config.vehicle
        error = body - seen.goal - time * seen.goal_velocity
        cable = x.cable_end - x.quad_position
        length = ca.sqrt(ca.sumsqr(cable) + 1e-12)
        shortest, longest = config.cable_range  # a cable that can go slack is wanted taut
        wanted = ca.if_else(shortest > 0, ca.fmax(shortest, config.cable_share * longest), longest)
        walls = ca.vertcat(*hull_gaps(seen.room, x.quad_position, x.load_position, p))
        residuals = ca.vertcat(
            config.progress * error / (ca.sumsqr(error) + KNEE**2) ** 0.25,
            config.speed * (x.quad_velocity - seen.goal_velocity),
            config.swing * (cable / length + UP),
            config.swing_rate * (x.load_velocity - x.quad_velocity),
            config.attitude * ca.vertcat(x.rotation[:, 2] - UP, x.rotation[1, 0]),
            config.angular_velocity * x.angular_velocity,
            config.effort * u,
            config.cable * (length - wanted),
            config.walls * shapes.positive(config.wall_field_range - walls),
        )
        return Terms(residuals, (walls - config.wall_margin,))

    @staticmethod
    def obstacle_terms(x: Parts, time: Expr, obstacle: Parts, config: Parts) -> Terms:
        p = config.vehicle
        half = obstacle.size / 2
        quad = x.quad_position - obstacle.position
        load = x.load_position - obstacle.position
        # A plan can stall at a flat side, so people and pillars are taken as the cylinders around them.
        # A person's is endless, so that nothing passes over a head.
        radius = ca.norm_2(half[:2])
        rounded = ca.logic_or(obstacle.person, radius < PILLAR)
        core = ca.if_else(rounded, UP * ca.if_else(obstacle.person, ENDLESS, half[2]), half)
        girth = rounded * radius + obstacle.person * config.keep_out
        gaps = ca.vertcat(
            shapes.box(quad, core, girth + p.quad_radius, p.quad_half_height),
            shapes.box(load, core, girth) - p.load_radius,
            shapes.box(shapes.closest_to_box(quad, load, core), core, girth),
        )
        reach = config.field_range + obstacle.person * config.inflation * time
        depth = shapes.positive(1 - gaps[:2] / reach)
        residuals = config.avoid * config.potential_field / (1 + config.discount_rate * time) * depth
        return Terms(residuals, (config.avoid * (gaps - config.margin),))


def straight(env: AnyEnv, solver: str = "realtime", config: schema.Source | None = None) -> GoalMPC:
    """The same, blind to obstacles."""
    return GoalMPC(env, solver, schema.load(config, "experts") | {"avoid": False})
