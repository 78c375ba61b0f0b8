"""The settings of the Bebop's NMPC. Their values are in configs/experts/bebop*.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.navigation.problem import Weights
from mavp_gym.formats.schema import AnyCase, NonNegative, Positive, Section
from mavp_gym.sensing.obstacles import SLOTS


class Margins(Section):
    """The distances to keep from one kind of obstacle, in metres."""

    margin: NonNegative  # a constraint: the least distance
    field_range: Positive  # the range of the potential field
    inflation: NonNegative  # per second ahead: of the field around a box, or of an ellipsoid's margin
    strength: NonNegative  # multiplies weights.potential_field


class NMPCConfig(ControllerConfig):
    # s. With a null `step`, shorter control periods use this step, so that the horizon still spans enough time.
    least_step: Positive | None = None
    geometry: Annotated[Literal["box", "ellipsoid"], AnyCase]
    estimate_params: bool  # plan with the observer's masses, drag and cable length, and not the nominal ones
    weights: Weights
    people: Margins
    boxes: Margins
    gaps: Margins  # for boxes, while the load is being swung through a low gap
    avoid: bool  # false ignores all obstacles
    hull_inside: bool  # false measures the three below from the bodies' centres, unless the room is solid
    wall_margin: NonNegative
    wall_field_range: NonNegative
    ceiling_field_range: Positive  # thinner among people, since wind does not push the drone up
    speed_limit: Positive  # m/s
    climb_damping: NonNegative = 0.0  # action per m/s in guesses and braking, for a drone commanded in thrust
    # As the people in view rise from this many to SLOTS, the two crowd settings below take effect.
    few_people: Annotated[int, Field(ge=0, lt=SLOTS)]
    crowd_speed_limit: Positive
    crowd_field_gain: Positive  # multiplies weights.potential_field
    cruise_height: NonNegative  # m; among people, above their heads only the thin cable and load can be hit
    glide_slope: NonNegative  # of the descent from there to the goal
    # 1/s; the field around a box weakens with the time ahead, when there is time to react.
    discount_rate: NonNegative
    acceleration_time_constant: NonNegative  # s in which a person's acceleration is predicted to decay
    reference_path: bool  # plan a route round the boxes that have been seen
    reference_speed: Positive  # m/s at which the target moves along that route
    reference_lead: NonNegative  # m by which it starts ahead
    gap_edge_margin: NonNegative  # m between the load and the lower edge of a low gap
    predict_goal: bool  # extrapolate a moving goal at a constant speed and rate of turn
    steering_directions: Annotated[int, Field(ge=1, le=360)]
