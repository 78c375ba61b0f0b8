"""The settings of Courier's expert. Their values are in configs/experts/courier*.yaml."""

from typing import Annotated

from pydantic import Field

from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.formats.schema import NonNegative, Positive, Section

Share = Annotated[float, Field(gt=0, lt=1)]


class Weights(Section):
    """Each multiplies a residual at every node of the plan, which is then squared."""

    position: NonNegative  # per root metre from the load to the reference, seen from above
    height: NonNegative  # per metre from the reference's height
    velocity: NonNegative  # per m/s from the reference's horizontal velocity
    climb_rate: NonNegative  # per m/s from its vertical velocity
    swing: NonNegative  # per rad of the cable from the vertical
    swing_rate: NonNegative  # per m/s of the load relative to the drone
    tilt: NonNegative  # per rad of commanded pitch and roll
    tilt_rate: NonNegative  # per rad/s of pitch and roll
    thrust: NonNegative  # per weight of commanded thrust beyond hover


class Reference(Section):
    """The point that moves along the route, and which the load follows."""

    speed: Positive  # m/s, in the open
    acceleration: Positive  # m/s^2 with which it sets off and stops, or less if the drone cannot tilt enough
    climb_rate: Positive  # m/s, up and down
    lift_speed: Positive  # m/s at which the drone takes up the cable's slack
    # the share of the task's `touchdown_speed` at which the load is lowered onto the mark
    touchdown_share: Share
    # the share of the task's `goal_radius` within which the load must be before it is lowered
    aim_share: Share
    slack: Positive  # m that the drone descends once the load rests on the mark
    detour: NonNegative  # m that the route may grow in order to lead round people who stand


class Obstacles(Section):
    """Fixed obstacles and the room's sides."""

    margin: NonNegative  # m that every part keeps from them, as a constraint
    field_range: Positive  # m within which a potential field pushes the vehicle away
    field: NonNegative  # its residual per metre of depth


class People(Section):
    """Margins on the two rules, and the courtesy beyond them."""

    margin: NonNegative  # m that every part keeps beyond the keep-out zone, unless it is the person who comes nearer
    # s; it closes on that margin no faster than would use up the distance in this time
    approach_time: Positive
    speed_margin: NonNegative  # m/s below the speed limit
    uncertainty: NonNegative  # m/s by which a person may be nearer than forecast, for the speed limit
    leaving_speed: NonNegative  # m/s, the most with which the speed limit counts on a person's walking away
    field_range: NonNegative  # m beyond the keep-out zone that the vehicle leaves to someone who walks
    inflation: NonNegative  # m/s by which that grows with the time ahead
    field: NonNegative  # the residual per metre of that space which it takes
    discount_rate: NonNegative  # 1/s, by which the field weakens with the time ahead
    patience: NonNegative  # s for which it waits at one doorway, at most
    yield_time: NonNegative  # s; it waits beside a doorway for those who would reach it within this time


class CourierMPCConfig(ControllerConfig):
    avoid: bool  # if false, it flies straight to the mark, blind to obstacles and people
    weights: Weights
    reference: Reference
    obstacles: Obstacles
    people: People

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver)
        unused |= because("this expert reports no deadlock", "multi_start.continuation_solves")
        if self.people.yield_time == 0:
            unused |= because("people.yield_time is 0", "people.patience")
        if self.people.field == 0:
            unused |= because("people.field is 0", "people.field_range people.inflation people.discount_rate")
        if not self.avoid:
            unused |= because("avoid is false", "people reference.detour")
        return unused
