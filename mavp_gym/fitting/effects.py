"""What a log shows of the lab's set-up, beside the vehicle. A fit that left these out would bias the vehicle's values.

Each is zero in an ideal set-up, and none is part of the simulator. Here `p` has them beside the vehicle's parameters.
"""

import math
from typing import NamedTuple

import casadi as ca

from mavp_gym.fitting.segments import measured_layout
from mavp_gym.fitting.taut import each_drone
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import Expr, Parts, Vehicle
from mavp_gym.vehicles.team import DRONE, Team


class Effect(NamedTuple):
    prior: float  # its standard deviation
    tolerance: float  # within which it widens the intervals, and is otherwise taken to be zero
    limit: float  # beyond which the model of it is too rough
    finding: str  # for the user: a template of its `size`, that size in `degrees`, and its `side`
    sides: tuple[str, str]  # for a positive value, and for a negative one

    def describe(self, value: float) -> str:
        return self.finding.format(
            size=abs(value), degrees=math.degrees(abs(value)), side=self.sides[value < 0]
        )


EFFECTS = {
    "cable_tilt": Effect(
        prior=0.3,
        tolerance=0.04,
        limit=2.0,
        finding="the cable is tied {side} the drone's centre, and tilts it like {size:.0%} of the angle between them",
        sides=("below", "above"),
    ),
    "heading_error": Effect(
        prior=0.2,
        tolerance=0.05,
        limit=0.8,
        finding="the heading is off, as the drone accelerates {degrees:.0f} degrees to the {side} of its commands",
        sides=("left", "right"),
    ),
    "attitude_heading_error": Effect(
        prior=0.2,
        tolerance=0.05,
        limit=0.8,
        finding="the heading is off, as the drone accelerates {degrees:.0f} degrees to the {side} of its tilt",
        sides=("left", "right"),
    ),
    "load_delay": Effect(
        prior=0.03,
        tolerance=0.02,
        limit=0.08,
        finding="the load's position is stamped {size:.2g} s {side} than the drone's",
        sides=("later", "earlier"),
    ),
    "attitude_delay": Effect(
        prior=0.03,
        tolerance=0.02,
        limit=0.08,
        finding="the attitude is stamped {size:.2g} s {side} than the drone's position",
        sides=("later", "earlier"),
    ),
    "marker_offset": Effect(
        prior=0.05,
        tolerance=0.05,
        limit=0.4,
        finding="the markers are {size:.0%} {side} than the pendulum is long",
        sides=("further apart", "closer together"),
    ),
    "hidden_lean": Effect(
        prior=0.5,
        tolerance=0.15,
        limit=2.0,
        finding="the logged attitudes {side} {size:.0%} of each drone's steady lean against its cable",
        sides=("leave out", "add"),
    ),
    "thrust_slope": Effect(
        prior=0.4,
        tolerance=0.1,
        limit=2.0,
        finding="the thrust is not in proportion to its command, and changes {size:.0%} {side} about the hover",
        sides=("more", "less"),
    ),
}
DELAYS = "load_delay", "attitude_delay"
OF_THE_LOAD = "cable_tilt", "load_delay", "marker_offset"  # only readings of the load show these
# It is always fitted for a thrust that is a share or PWM, so that the gain is the one that hovers. A thrust in newtons
# has been through the autopilot's own curve.
SLOPE = "thrust_slope"
EFFECT_LAYOUT = Layout(**dict.fromkeys(EFFECTS, SCALAR))


def felt_command(vehicle: Vehicle, x: Parts, p: Parts, command: Expr) -> Expr:
    """The command in SI units that moves the ideal vehicle as `command` moves the real one.

    The attitude loop is a spring, so a cable's torque shifts the attitude as a change of the command would.
    """
    hover = ca.SX.zeros(command.shape) + vehicle.input_map(p)[0]
    count = len(vehicle.actions) // vehicle.n_drones
    felt = []
    for index, drone in enumerate(each_drone(vehicle, x)):
        own = command[index * count : (index + 1) * count]
        forward, left = ca.vertsplit(_turned(ca.vertcat(own[0], -own[1]), p.heading_error))
        cable = drone.load_position - drone.quad_position
        pull = p.cable_tilt * (_orientation(vehicle, drone, p).T @ cable) / ca.norm_2(cable)
        thrust = own[2] + p.thrust_slope * (own[2] - hover[index * count + 2])
        felt += [forward - pull[0], pull[1] - left, thrust, own[3:, :]]
    return ca.vertcat(*felt)


def reading(vehicle: Vehicle, state: Expr, p: Parts) -> Expr:
    """What the logs hold in this state, in `measured_layout`. The delays act to first order."""
    x = vehicle.state.split(state)
    drones = each_drone(vehicle, x)
    load = x.load_position + p.marker_offset * (x.load_position - drones[0].quad_position)
    coasting = vehicle.rate(x, ca.DM.zeros(len(vehicle.actions)), p, ca.DM.zeros(3))
    tilts = []
    for drone in drones:
        tilt = _orientation(vehicle, drone, p)[:2, 2]
        tilt_rate = ca.jtimes(tilt, state, coasting)
        tilts.append(_turned(tilt - p.attitude_delay * tilt_rate, -p.attitude_heading_error))
    return measured_layout(len(drones)).join(
        quad=ca.vertcat(*(drone.quad_position for drone in drones)),
        load=load - p.load_delay * x.load_velocity,
        tilt=ca.vertcat(*tilts),
    )


def hidden_push(team: Team, state: Expr, p: Parts, wind: Expr) -> Expr:
    """The x and y of each drone's acceleration by a lean that neither its attitude nor its commands show.

    A Crazyflie's estimator takes the thrust for the only force but gravity. So it comes to read as level a drone that
    leans against a steady pull from the side.
    """
    x = team.state.split(state)
    actions = ca.DM.zeros(len(team.actions))
    air = ca.vertcat(wind, 0)
    whole = team.state.split(team.rate(x, actions, p, air)).drone_velocities
    pulls = whole - ca.vertcat(*team.free_rates(x, actions, p, air)[0])
    return -p.hidden_lean * ca.vertcat(*(pull[:2] for pull in ca.vertsplit(pulls, 3)))


def _orientation(vehicle: Vehicle, drone: Parts, p: Parts) -> Expr:
    return (DRONE if isinstance(vehicle, Team) else vehicle).orientation(drone, p)


def _turned(vector: Expr, angle: Expr) -> Expr:
    return ca.blockcat([[ca.cos(angle), -ca.sin(angle)], [ca.sin(angle), ca.cos(angle)]]) @ vector
