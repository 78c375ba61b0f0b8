"""The settings of the Bebop's NMPC. Their values are in configs/experts/bebop*.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.navigation.problem import Weights
from mavp_gym.formats.schema import AnyCase, NonNegative, Positive, Section
from mavp_gym.sensing.obstacles import SLOTS

# The settings of the route round boxes, of the potential field, and of the height among people.
ROUTE_KEYS = (
    "reference_speed reference_lead gaps gap_edge_margin weights.gap_edge multi_start.continuation_solves"
)
FIELD_KEYS = "people.strength boxes.strength gaps.strength crowd_field_gain discount_rate"
HEIGHT_KEYS = "cruise_height glide_slope"


class Margins(Section):
    """The distances to keep from one kind of obstacle, in metres."""

    margin: NonNegative  # m that must be kept from such an obstacle
    field_range: Positive  # m from it at which its potential field begins
    inflation: NonNegative  # m/s by which a box's field, or an ellipsoid's margin, grows ahead
    strength: NonNegative  # multiplies weights.potential_field


class NMPCConfig(ControllerConfig):
    # s. With a null `step`, shorter control periods use this step, so that the horizon still spans enough time.
    least_step: Positive | None = None
    geometry: Annotated[Literal["box", "ellipsoid"], AnyCase]  # how obstacles are modelled
    estimate_params: bool  # plan with the observer's masses, drag and cable length, and not the nominal ones
    weights: Weights
    people: Margins
    boxes: Margins
    gaps: Margins  # for boxes, while the load is being swung through a low gap
    avoid: bool  # false ignores all obstacles
    # False measures distances to the room's sides from the bodies' centres, unless the room is solid.
    hull_inside: bool
    wall_margin: NonNegative  # m that must be kept from the room's sides
    wall_field_range: NonNegative  # m from the walls and the floor at which their cost begins
    ceiling_field_range: Positive  # m from the ceiling likewise; wind does not push the drone up
    speed_limit: Positive  # m/s beyond which speed costs
    climb_damping: NonNegative = 0.0  # action per m/s in guesses and braking, for a drone commanded in thrust
    # With more people than this in view, `crowd_speed_limit` and `crowd_field_gain` gradually take effect.
    few_people: Annotated[int, Field(ge=0, lt=SLOTS)]
    crowd_speed_limit: Positive  # m/s; the speed limit when the observation is full of people
    crowd_field_gain: Positive  # the factor on `weights.potential_field` then
    cruise_height: NonNegative  # m; among people, above their heads only the thin cable and load can be hit
    glide_slope: NonNegative  # the slope of the descent from that height to the goal
    # 1/s; the field around a box weakens with the time ahead, when there is time to react.
    discount_rate: NonNegative
    acceleration_time_constant: NonNegative  # s in which a person's acceleration is predicted to decay
    reference_path: bool  # plan a route round the boxes that have been seen
    reference_speed: Positive  # m/s at which the target moves along that route
    reference_lead: NonNegative  # m by which it starts ahead
    gap_edge_margin: NonNegative  # m between the load and the lower edge of a low gap
    predict_goal: bool  # extrapolate a moving goal at a constant speed and rate of turn
    # the number of directions among which steering finds the freest
    steering_directions: Annotated[int, Field(ge=1, le=360)]

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver)
        for weight, keys in {
            "potential_field": f"{FIELD_KEYS} people.field_range boxes.field_range gaps.field_range",
            "steering": "steering_directions",
            "speed_violation": "speed_limit crowd_speed_limit",
            "height_violation": HEIGHT_KEYS,
            "walls": "wall_field_range",
        }.items():
            if getattr(self.weights, weight) == 0:
                unused |= because(f"weights.{weight} is 0", keys)
        if self.weights.walls == self.weights.height_violation == 0:
            unused |= because("weights.walls is 0", "ceiling_field_range")
        if self.step is not None:
            unused |= because("step is not null", "least_step")
        if self.geometry == "ellipsoid":
            unused |= because("geometry is ellipsoid", "discount_rate")
        if not self.reference_path:
            unused |= because("reference_path is false", ROUTE_KEYS)
        if not self.avoid:
            people = "people few_people crowd_speed_limit acceleration_time_constant weights.height_violation"
            keys = f"{ROUTE_KEYS} {FIELD_KEYS} {HEIGHT_KEYS} {people} boxes reference_path weights.potential_field"
            unused |= because("avoid is false", keys)
        return unused
