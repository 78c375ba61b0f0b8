"""The settings of the Bebop's NMPC. Their values are in configs/experts/bebop*.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from mavp_gym.experts.bebop.problem import Weights
from mavp_gym.experts.controller import ControllerConfig
from mavp_gym.schema import AnyCase, NonNegative, Positive, Section


class Berth(Section):
    """How wide a berth one kind of obstacle gets, in metres."""

    margin: NonNegative  # a constraint
    field: Positive  # the reach of the potential field
    growth: NonNegative  # per second ahead: of the field around a box, or of an ellipsoid's margin
    strength: NonNegative  # multiplies weights.field


class NMPCConfig(ControllerConfig):
    geometry: Annotated[Literal["box", "ellipsoid"], AnyCase]
    weights: Weights
    people: Berth
    boxes: Berth
    avoid: bool  # false flies blind
    wall_margin: NonNegative
    wall_field: NonNegative
    guide: bool  # plan a route round the boxes that have been seen
    guide_speed: Positive  # m/s at which the target runs along that route
    guide_lead: NonNegative  # m by which it starts ahead
    sill_margin: NonNegative
    predict_goal: bool  # extrapolate a moving goal at a constant speed and rate of turn
    steering_directions: Annotated[int, Field(ge=1, le=360)]
