"""The settings of Courier's safety filter."""

from typing import Annotated

from pydantic import Field

from mavp_gym.experts.mpc.controller import ObserverConfig
from mavp_gym.formats.schema import NonNegative, Positive, Section

Share = Annotated[float, Field(gt=0, le=1)]


class Margins(Section):
    """What a stop must leave to each rule, for the errors of the model and of the estimates."""

    obstacle: NonNegative = 0.07  # m from fixed obstacles and the room
    surface: NonNegative = 0.08  # m above a surface that the load may not touch
    growth: NonNegative = 0.08  # m more of those two, for each metre that the drone travels until then
    keep_out: NonNegative = 0.06  # m beyond a person's zone
    speed: NonNegative = 0.1  # m/s below the speed limit
    swing: NonNegative = 0.2  # m/s more for each m/s of the load relative to the drone
    touchdown_share: Share = 0.8  # the share of the task's `touchdown_speed` that a touch-down may have
    radius_share: Share = 0.8  # the share of the task's `goal_radius` within which the load may touch


class AssumedPeople(Section):
    """What people are taken to do at worst. They keep their velocity, and also speed up towards the vehicle."""

    acceleration: NonNegative = 1.5  # m/s^2, in any direction
    stopping_distance: NonNegative = 0.1  # m from their keep-out zone to the vehicle, at which they stop
    stopping_time: Positive = 0.3  # s; they close on that point no faster than would reach it in this time


class Escape(Section):
    """The fallback does not just stop. It drifts away from what is near, which wins back a margin that a gust took."""

    range: Positive = (
        0.25  # m from an obstacle, a side of the room or a keep-out zone, within which it drifts
    )
    speed: NonNegative = 0.6  # m/s at which it would drift at contact


class BrakingFilterConfig(ObserverConfig):
    margins: Margins = Margins()
    people: AssumedPeople = AssumedPeople()
    escape: Escape = Escape()
