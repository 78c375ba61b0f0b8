"""What the motion-capture filters need besides, for a load that is lifted and set down.

A slack cable does not show its length. It is taken to be the longest that it may be, until the load is seen to rise.
"""

import math
from typing import NamedTuple

import casadi as ca

from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.compiled.translate import translate
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.impulses import allow_for_impulses
from mavp_gym.sensing.kalman import Estimate, add_acceleration_noise
from mavp_gym.sensing.sensor import do_nothing
from mavp_gym.vehicles.base import CARTESIAN, GRAVITY, Filter, Vehicle
from mavp_gym.vehicles.resting import RestingVehicle
from mavp_gym.world.surfaces import surface_under

# Places in the bodies' filter, whose blocks are those of CARTESIAN and then the cable's length.
# It measures the drone's position, and then the load's.
QUAD = CARTESIAN["quad_position"].start
LOAD = CARTESIAN["load_position"].start
LENGTH = CARTESIAN.size
VELOCITY = 3  # after a body's position
PLACES = (QUAD, QUAD + VELOCITY), (LOAD, LOAD + VELOCITY)
CERTAIN = 5.0  # standard deviations
TENSION_TIME = 0.01  # s; times the square of the load's pull, the density of the noise that stands for it


class RestingSensor(NamedTuple):
    begin: Kernel  # (episode, settings, obstacles), once the filters have begun
    after_update: Kernel  # (episode, obstacles)


@jit
def _set_length(kalman: Estimate, length: float, variance: float) -> None:
    for i in range(len(kalman.mean)):
        kalman.covariance[i, LENGTH] = kalman.covariance[LENGTH, i] = 0.0
    kalman.mean[LENGTH] = length
    kalman.covariance[LENGTH, LENGTH] = variance


@jit
def _height_to_be_lifted(surface: float, settings: Settings, noise: float) -> float:
    """Of the load's centre, beyond doubt."""
    return surface + settings.params.load_radius * (1.0 + settings.spread.load_radius) + CERTAIN * noise


def build_resting_sensor(vehicle: Vehicle) -> RestingSensor:
    """They keep `episode.sensor.length_known`, and the belief's `surface_height`."""
    if not isinstance(vehicle, RestingVehicle):
        return RestingSensor(do_nothing, do_nothing)
    surface = vehicle.state["surface_height"].start
    touchdown = vehicle.state["touchdown_speed"].start
    load = vehicle.state["load_position"].start

    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    longest = ca.SX.sym("longest")
    x = vehicle.state.split(state)
    p = vehicle.params.split(params)
    p.cable_length = longest
    guess = vehicle.rest_on(p, x.quad_position, ca.vertcat(x.load_position[:2], x.surface_height))
    assume_resting = translate("assume_resting", [state, params, longest], [guess])

    @jit
    def after_update(episode: Episode, obstacles: Array) -> None:
        belief = episode.belief
        belief[surface] = surface_under(obstacles, belief[load], belief[load + 1], belief[load + 2])[0]
        belief[touchdown] = 0.0

    @jit
    def begin(episode: Episode, settings: Settings, obstacles: Array) -> None:
        after_update(episode, obstacles)
        belief = episode.belief
        lifted = belief[load + 2] > _height_to_be_lifted(belief[surface], settings, settings.noise.position)
        episode.sensor.length_known = lifted or not settings.cold_start
        if not episode.sensor.length_known:
            longest = settings.params.cable_length * (1.0 + settings.spread.cable_length)
            assume_resting(belief, settings.params, longest, belief)

    return RestingSensor(begin, after_update)


def build_impact_allowance(vehicle: Vehicle, spec: Filter) -> Kernel:
    """`(kalman, episode, settings)`, between a filter's prediction and its correction, once it has its measurement."""
    if not isinstance(vehicle, RestingVehicle) or tuple(spec.blocks) != (*CARTESIAN, "cable_length"):
        return do_nothing
    surface = vehicle.state["surface_height"].start

    @jit
    def before_correction(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        memory = episode.sensor
        nominal = settings.params
        measured = kalman.measured
        period = settings.clock.end - settings.clock.start
        span = distance(measured[:3], measured[3:])
        noise = math.hypot(kalman.noise[2], kalman.noise[5])
        reach = nominal.cable_length * settings.spread.cable_length
        shortest, longest = nominal.cable_length - reach, nominal.cable_length + reach
        # A `Pilot`'s readings can be no time apart, which would call for an impulse without bound.
        allow_for_impulses(kalman, PLACES, max(period, settings.clock.period), settings.noise.position)
        if memory.length_known:
            if span > kalman.mean[LENGTH] + CERTAIN * noise:
                _set_length(kalman, span, noise**2)
        elif measured[5] > _height_to_be_lifted(memory.prior[surface], settings, noise):
            memory.length_known = True
            _set_length(kalman, span, noise**2)
        else:
            _set_length(kalman, longest, 0.0)
            if shortest < span < longest:  # the cable may be pulling already
                density = (GRAVITY * nominal.load_mass / nominal.quad_mass) ** 2 * TENSION_TIME
                add_acceleration_noise(kalman, QUAD + 2, QUAD + VELOCITY + 2, density, period)

    return before_correction
