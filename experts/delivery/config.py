"""The settings of the Delivery expert. Their values are in configs/experts/bebop-delivery*.yaml."""

from typing import Annotated

from pydantic import Field

from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.experts.navigation.config import HEIGHT_KEYS, ROUTE_KEYS, NMPCConfig
from mavp_gym.formats.schema import NonNegative, Positive, Section
from mavp_gym.world.config import Box

MAX_FUTURES = 64
# For each setting of the search, those of the NMPC whose place it takes.
REPLACED = {
    "search.swing": "weights.swing",
    "search.effort": "weights.input",
    "search.path_tracking": "weights.progress",
    "search.input_tracking": "weights.input_tracking",
    "search.final_time": "weights.navigation",
    "search.arrival_time": "weights.final_speed",
    "search.speed_violation": "weights.speed_violation",
    "search.speed_limit": "speed_limit crowd_speed_limit",
    "search.wall": "weights.walls",
    "search.wall_field_range": "wall_field_range ceiling_field_range",
    "search.risk_range": "people",
    "prediction": "acceleration_time_constant",
}
ROUTE_MARGIN = (
    0.5  # m; with this much more than the vehicle's height over a box, the route makes no low gap of it
)


class Prediction(Section):
    """How people's futures are sampled."""

    futures: Annotated[int, Field(ge=1, le=MAX_FUTURES)]  # how many are sampled for each decision
    intent_noise: NonNegative  # m/s of standard deviation on the velocity that a person wants
    memory: NonNegative  # s for which a person who has left the view is extrapolated
    # With estimated sensing, the particle filter's process noise on the wanted velocity, in m/s per root second.
    intent_drift: Positive
    velocity_drift: NonNegative  # that noise on the velocity
    push_drift: NonNegative  # that noise on the velocity of a person who is giving way
    spread: NonNegative  # the futures' standard deviation about a particle's mean, as a share of its own


class Search(Section):
    """The scenario tree. A cost of 1 is that of spending a second one metre further from the goal."""

    first_time: Annotated[float, Field(ge=0.1, le=1.2)]  # s for which the first move lasts
    # Futures that must share a second move, as they cannot be told apart yet.
    group: Annotated[int, Field(ge=1)]
    # The share of the value for which all futures must share one. Without it the drone puts off choosing a side.
    open_loop: Annotated[float, Field(ge=0, le=1)]
    # People
    risk: NonNegative  # the cost per second at the edge of a keep-out zone
    risk_range: Annotated[float, Field(ge=0.02, le=10)]  # m beyond that edge in which it falls by a factor e
    inflation: NonNegative  # m by which that range grows for each second ahead
    # 1/s; risks and walls weigh less with the time ahead, when there is time to react.
    discount_rate: NonNegative
    # Beyond this a future's cost counts logarithmically, so that one cannot outweigh the rest.
    log_knee: Positive
    # Motion
    speed_limit: Positive  # m/s along each axis
    view_speed: Positive  # 1/s; the speed limit is at most this times the metres that are in view
    speed_violation: NonNegative  # on the square of the speed beyond that limit
    wall_field_range: Positive  # m between the hull and a wall at which its cost begins
    wall: NonNegative  # the cost per second at contact with a wall
    effort: NonNegative  # on the square of the input
    swing: NonNegative  # on the square of the load's offset from the drone
    change: NonNegative  # on the square of the change from the last command
    # The goal
    final_time: NonNegative  # s for which the distance at the end of the horizon counts
    arrival_time: NonNegative  # s; the load's speed times this counts as distance
    urgency: NonNegative  # the distance counts this many times more at the time limit
    # The LQR's weights on the load's position, its velocity and the rate of swing, with 1 on the input
    lqr: tuple[Positive, NonNegative, NonNegative]
    # The choice
    temperature: Positive  # the temperature of the soft minimum over the first moves that resemble the best
    input_tracking: NonNegative  # the NMPC's weight on the chosen command
    path_tracking: NonNegative  # the NMPC's weight on the chosen path


class DeliveryNMPCConfig(NMPCConfig):
    prediction: Prediction
    search: Search

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver)
        if not self.avoid:
            return unused | because("avoid is false", "prediction search")
        if self.geometry == "ellipsoid":
            return unused | because("geometry is ellipsoid, which has no search", "prediction search")
        if _may_have_low_gap(env):  # where the NMPC plans alone
            return unused
        chosen = "a search chooses this expert's way"
        for own, keys in REPLACED.items():
            unused |= because(f"{chosen}: set {own}", keys)
        unused |= because(chosen, f"{ROUTE_KEYS} {HEIGHT_KEYS} weights.height_violation predict_goal")
        if not env.furniture:
            keys = "weights.potential_field few_people crowd_field_gain discount_rate"
            unused |= because(f"{chosen} among people: set search.risk or search.discount_rate", keys)
        return unused


def _may_have_low_gap(env: EnvConfig) -> bool:
    """Whether some box or cylinder may have the ceiling, or another, too close above it for the hanging vehicle."""
    spans = []
    for _, each in env.furniture:
        half = (each.size[2] if isinstance(each, Box) else each.height) / 2
        spans.append((each.center[2] - half, each.center[2] + half, each.jitter[2]))
    roofs = [env.room[2], *(bottom - jitter for bottom, _, jitter in spans)]
    needed = env.largest("cable_length") + ROUTE_MARGIN
    return any(top - jitter < roof < top + jitter + needed for _, top, jitter in spans for roof in roofs)
