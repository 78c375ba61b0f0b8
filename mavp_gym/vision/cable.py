"""The cable filter of `sensing.camera`, with the accelerometer in the place of the commands.

Eq. 23 needs only the part of the thrust that is across the cable. The specific force has that same part, with the
drone's drag included. So this prediction needs neither the lag, the actuators' gains nor the drone's mass.
"""

import functools
import math
from typing import Annotated

import casadi as ca
import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, fill
from mavp_gym.compiled.records import Params, Record, TypedRecord
from mavp_gym.compiled.translate import translate
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.camera import (
    CABLE,
    DRONE,
    UNKNOWN_RATE_PRIOR,
    add_cable_noise,
    cable_from_pixel,
    cable_of,
    correct_cable,
    hang,
    is_sound,
    reset_cable,
    starting_rate_prior,
)
from mavp_gym.sensing.sensor import unexplained_acceleration
from mavp_gym.vehicles.base import Expr, load_drag, rk4
from mavp_gym.vehicles.taut import cable_pull
from mavp_gym.vision.config import Calibration
from mavp_gym.world.wind import WEATHER, weather

ANGLE_NOISE = 0.001  # rad, the standard deviation of the odometry's attitude
PIXEL_NOISE = 0.2  # pixels, and that of the roundel's centre

FILTER = steps.filter_type(CABLE.size, 3)


class FilterNoise(TypedRecord):
    """Standard deviations, as in the config's `noise`."""

    angle: float  # rad
    pixel: float
    acceleration: float


class FilterSettings(TypedRecord):
    """The fields of a simulator's settings that the filter reads, and the period."""

    params: Annotated[Params, DRONE.params.dtype()]
    noise: FilterNoise
    weather: Annotated[Record, WEATHER]
    initial_swing: float  # rad
    mismatch: float  # the largest relative spread of a parameter
    period: float  # s
    cold_start: bool


def _swing(state: Expr, cable: Expr, force: Expr, params: Expr, duration: Expr) -> Expr:
    """The filter's state, after the drone has felt this specific force for a while."""
    p = DRONE.params.split(params)
    wind = CABLE.split(cable).wind

    def flow(state: Expr) -> Expr:
        """In a falling frame, since gravity does not change the cable."""
        x = DRONE.state.split(state)
        drag = load_drag(p, airspeed) / p.load_mass
        pull = cable_pull(x, p, force, drag)
        return DRONE.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=force + pull / p.quad_mass,
            load_position=x.load_velocity,
            load_velocity=drag - pull / p.load_mass,
        )

    hung = hang(state, cable, params)
    airspeed = DRONE.state.split(hung).load_velocity - ca.vertcat(wind, 0)
    return cable_of(rk4(flow, hung, duration), cable)


@functools.cache
def _load_update() -> Kernel:
    state = DRONE.state.symbol("x")
    cable = CABLE.symbol("cable")
    params = DRONE.params.symbol("p")
    force = ca.SX.sym("force", 3)
    duration = ca.SX.sym("duration")
    pixel = ca.SX.sym("pixel", 2)
    after = _swing(state, cable, force, params, duration)
    swing = translate("swing", [state, cable, force, params, duration], [after, ca.jacobian(after, cable).T])
    sight = translate("sight", [state, pixel, params], [cable_from_pixel(state, pixel, params)])
    hang_load = translate("hang", [state, cable, params], [hang(state, cable, params)])

    def update(
        filters: Array,
        shared: Array,
        forces: Array,
        pixel: Array,
        belief: Array,
        first: bool,
    ) -> None:
        kalman = filters[0]
        settings = shared[0]
        if first:
            reset_cable(kalman, settings, starting_rate_prior(settings))
        else:
            step = settings.period / len(forces)
            for i in range(len(forces)):
                swing(belief, kalman.mean, forces[i], settings.params, step, kalman.mean, kalman.transition)
                steps.propagate_linearly(kalman)
            add_cable_noise(kalman, settings, unexplained_acceleration(settings), settings.period)
        if not is_sound(kalman):
            reset_cable(kalman, settings, UNKNOWN_RATE_PRIOR)
        if len(pixel):
            sight(belief, pixel, settings.params, kalman.measured)
            correct_cable(kalman)
        hang_load(belief, kalman.mean, settings.params, belief)

    examples = (
        np.zeros(1, FILTER),
        np.zeros(1, FilterSettings.dtype()),
        np.zeros((1, 3)),
        np.zeros(2),
        np.zeros(1),
        True,
    )
    return load_kernel("the vision's cable filter", update, *examples)


class CableFilter:
    def __init__(self, calibration: Calibration) -> None:
        self._filter = np.zeros(1, FILTER)
        self._settings = np.zeros(1, FilterSettings.dtype())
        self._first = True
        acceleration = math.hypot(calibration.acceleration, calibration.imu.accelerometer_noise)
        derived = {
            "params": calibration.vehicle.model_dump(),
            "noise": {"angle": ANGLE_NOISE, "pixel": PIXEL_NOISE, "acceleration": acceleration},
            "weather": weather(calibration.wind),
            "initial_swing": math.radians(calibration.initial_swing_deg),
        }
        fill(self._settings, dict(calibration) | derived)

    def update(self, forces: np.ndarray, pixel: np.ndarray | None, belief: np.ndarray) -> None:
        """Put the load into `belief`, a state that holds the drone's pose and velocity.

        `forces` are the period's specific forces in the world's frame. `pixel` counts from the image's centre.
        """
        seen = np.zeros(0) if pixel is None else pixel
        _load_update()(self._filter, self._settings, np.ascontiguousarray(forces), seen, belief, self._first)
        self._first = False
