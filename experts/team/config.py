"""The settings of Team's expert. Their values are in configs/experts/team*.yaml."""

from mavp_gym.config import EnvConfig
from mavp_gym.experts.delivery.config import Prediction
from mavp_gym.experts.mpc.controller import ControllerConfig
from mavp_gym.experts.mpc.unused import Unused, because
from mavp_gym.formats.schema import NonNegative, Positive, Section


class Weights(Section):
    """Each multiplies a residual at every node of the plan, which is then squared."""

    position: NonNegative  # per metre from the centre of mass to the reference, seen from above
    velocity: NonNegative  # per m/s from the reference's horizontal velocity
    height: NonNegative  # per metre from the load to the reference's height
    climb_rate: NonNegative  # per m/s from its vertical velocity
    formation: NonNegative  # per metre from a drone to its place beside the load, seen from above
    formation_rate: NonNegative  # per m/s of a drone relative to the load
    tilt_change: NonNegative  # per rad between a drone's attitude and the one that it is commanded
    thrust_change: NonNegative  # per weight between its thrust and the one that it is commanded
    thrust: NonNegative  # per weight of thrust beyond its share


class Margins(Section):
    """The MPC's constraints."""

    drones: NonNegative  # m between two drones' hulls, seen from above
    obstacles: NonNegative  # m from every body to the boxes and the room's sides
    tension: NonNegative  # the least that a cable carries, as a share of the load's weight per drone


class Formation(Section):
    """The places that the drones keep: a ring in the open, and a file along x through the opening."""

    ring_gap: Positive  # m between the hulls of neighbours in the ring
    file_gap: Positive  # m between those of one drone and the next, along the file
    side_gap: NonNegative  # m to each side of the opening. The file is staggered as far as that allows.


class Search(Section):
    """The choice of the reference. A cost of 1 is that of spending a second one metre further from the goal."""

    speed: Positive  # m/s along each axis, at most
    acceleration: Positive  # m/s^2 along each axis, or less if the drones cannot tilt enough
    climb_rate: Positive  # m/s, up and down
    risk: NonNegative  # the cost per second at the edge of a keep-out zone
    risk_range: Positive  # m beyond that edge in which it falls by a factor e
    inflation: NonNegative  # m by which that range grows for each second ahead
    discount_rate: NonNegative  # 1/s; risks weigh less with the time ahead, when there is time to react
    log_knee: (
        Positive  # beyond this a future's risk counts logarithmically, so that one cannot outweigh the rest
    )
    box: NonNegative  # the cost per second at contact with a box
    box_range: Positive  # m from a box at which that cost begins
    commitment: NonNegative  # the cost of leaving the last manoeuvre for another
    urgency: NonNegative  # the distance counts this many times more at the time limit


class TeamMPCConfig(ControllerConfig):
    avoid: bool  # if false, it flies straight to the goal, blind to the wall, to boxes and to people
    weights: Weights
    margins: Margins
    formation: Formation
    search: Search
    prediction: Prediction

    def unused(self, env: EnvConfig, solver: str) -> Unused:
        unused = super().unused(env, solver)
        unused |= because("this expert has only one initial guess", "multi_start")
        if env.sensing == "exact":
            keys = "prediction.intent_drift prediction.velocity_drift prediction.push_drift prediction.spread"
            unused |= because("sensing is exact", keys)
        if not self.avoid:
            costs = "risk risk_range inflation discount_rate log_knee box box_range commitment urgency"
            keys = " ".join(f"search.{name}" for name in costs.split())
            unused |= because("avoid is false", f"{keys} prediction formation.file_gap formation.side_gap")
        return unused
