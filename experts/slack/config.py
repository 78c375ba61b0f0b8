"""The settings of the slack-cable expert. Their values are in configs/experts/slack*.yaml."""

from typing import Annotated

from pydantic import Field

from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import ONE_GUESS, ControllerConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.slack.task import MAX_NODES, PlannerOptions
from mavp_gym.formats.schema import NonNegative, Positive, Section
from mavp_gym.tasks.throw import ThrowConfig
from mavp_gym.tasks.waypoints import MAX_WAYPOINTS


class ExpertPlannerOptions(PlannerOptions):
    nodes: Annotated[int, Field(ge=5, le=MAX_NODES // (MAX_WAYPOINTS + 1))]


class TrackingWeights(Section):
    """Each multiplies a square, at every node."""

    quad_position: NonNegative  # on the quadrotor's distance from the plan
    quad_velocity: NonNegative  # on the error of its velocity
    thrust_axis: NonNegative  # on the error of its tilt
    heading: NonNegative  # on the error of its yaw
    body_rates: NonNegative  # on the error of its angular velocity
    load_position: NonNegative  # on the load's distance from the plan
    load_velocity: NonNegative  # on the error of its velocity
    action: NonNegative  # on the action's difference from the plan's
    landing: NonNegative  # on the miss, at the release only
    terminal: NonNegative  # the last node counts this many times more


class SlackExpertConfig(ControllerConfig):
    weights: TrackingWeights
    margin: NonNegative  # m that the tracker keeps from obstacles, walls and the standoff; less than the planner's
    planner: ExpertPlannerOptions
    straight_speed: Positive | None = None  # m/s: fly straight lines, blind to obstacles, instead of planning
    # the share of a waypoint's radius that the plan may use
    waypoint_share: Annotated[float, Field(ge=0, le=1)]
    max_drift: NonNegative  # the limit on the landing point's drift, as in a planning task
    max_speed: NonNegative  # m/s at most, of the quadrotor at the release
    ceiling_margin: NonNegative  # m more from the ceiling in a throw, which ends while climbing
    # it lets go once the predicted miss is within this share of the target's radius
    release_share: Annotated[float, Field(gt=0, le=1)]
    constraint_tolerance: NonNegative  # m by which a plan may break its margins, as it must from a poor state
    replan_distance: Positive  # m from the plan at which a new one is made
    replan_interval: NonNegative  # s, at least, between plans
    # The planner's iterations times its nodes, for each second of flight, after an episode's first plan.
    # Null plans within one decision, however long that takes.
    replan_rate: Positive | None = None

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver) | ONE_GUESS
        if self.straight_speed:
            planner = " ".join(f"planner.{name}" for name in PlannerOptions.model_fields if name != "margin")
            keys = "waypoint_share max_drift max_speed ceiling_margin constraint_tolerance"
            replanning = "replan_distance replan_interval replan_rate"
            unused |= because("straight_speed replaces the planner", f"{planner} {keys} {replanning}")
        if isinstance(env, ThrowConfig):
            return unused | because("a throw has no waypoints", "waypoint_share")
        return unused | because(
            "it is for a throw", "max_drift max_speed ceiling_margin release_share weights.landing"
        )
