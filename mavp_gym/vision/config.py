"""The config of the camera and the IMU. Unlike the rest of this package, it does not need OpenCV."""

import math
from typing import Annotated, Any

import pydantic
from pydantic import Field

from mavp_gym.formats.schema import NonNegative, Section
from mavp_gym.vehicles.camera import CameraDroneConfig
from mavp_gym.world.config import Wind

LONGEST_PERIOD = 0.1  # s between frames
LARGEST_IMAGE = 1024  # pixels on a side
SMALLEST_ROUNDEL = 12  # pixels of radius
# The roundel is a white disc of the load's radius. Its black ring lies between these shares of that.
RING_INSIDE = 0.35
RING_OUTSIDE = 0.75


def _lasting(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] >= interval[1]:
        raise ValueError(f"the interval {list(interval)} must end after it starts")
    return interval


def _one_or_more(value: Any) -> object:
    listed = isinstance(value, list | tuple)
    return [value] if listed and value and not isinstance(value[0], list | tuple) else value


Interval = Annotated[tuple[NonNegative, NonNegative], pydantic.AfterValidator(_lasting)]
Intervals = Annotated[tuple[Interval, ...], pydantic.BeforeValidator(_one_or_more), Field(max_length=100)]


class ImuNoise(Section):
    """Standard deviations, for each axis."""

    gyro_noise: Annotated[float, Field(ge=0, le=1)] = 0.002  # the gyroscope's noise, in rad/s per root hertz
    gyro_bias: Annotated[float, Field(ge=0, le=1)] = 0.01  # the gyroscope's bias at the start, in rad/s
    gyro_drift: Annotated[float, Field(ge=0, le=1)] = 0.0005  # the drift of that bias, per root second
    # the accelerometer's noise, in m/s^2 per root hertz
    accelerometer_noise: Annotated[float, Field(ge=0, le=10)] = 0.03
    # the accelerometer's bias at the start, in m/s^2
    accelerometer_bias: Annotated[float, Field(ge=0, le=10)] = 0.1
    # the drift of that bias, per root second
    accelerometer_drift: Annotated[float, Field(ge=0, le=10)] = 0.005


class Vision(Section):
    # the standard deviation of a pixel, in grey levels of 255
    image_noise: Annotated[float, Field(ge=0, le=50)] = 3.0
    imu: ImuNoise = ImuNoise()
    # The estimator is not told these three.
    # the contrast of the floor's texture; 0 gives a blank floor
    floor_contrast: Annotated[float, Field(ge=0, le=1)] = 1.0
    covered_load: Intervals = ()  # when the load is hidden: [start, end] in s, or a list of these
    dropped_frames: Intervals = ()  # when no images arrive: [start, end] in s, or a list of these


class Calibration(Section):
    """All that the estimator knows before a flight. It is nominal: nothing in it depends on the episode."""

    vehicle: CameraDroneConfig
    period: float  # s between frames
    image_noise: float
    imu: ImuNoise
    # The cable filter's priors and process noise, from the config keys of these names.
    initial_swing_deg: float
    cold_start: bool
    wind: Wind
    acceleration: float  # `noise.acceleration`
    mismatch: float  # the largest share in `randomize`


def is_during(time: float, intervals: Intervals) -> bool:
    return any(start - 1e-9 <= time < end - 1e-9 for start, end in intervals)


def require_faults_in_flight(vision: Vision, period: float, last_frame: int) -> None:
    """An interval that holds no frame would be ignored, as one given in frames and not in seconds may be."""
    for name in ("covered_load", "dropped_frames"):
        for interval in getattr(vision, name):
            frame = math.ceil((interval[0] - 1e-9) / period)
            if frame > last_frame or not is_during(frame * period, (interval,)):
                raise ValueError(
                    f"vision.{name} has no effect from {interval[0]:g} to {interval[1]:g} s: "
                    f"frames are taken every {period:g} s, until {last_frame * period:g} s"
                )


def roundel_radius(vehicle: CameraDroneConfig) -> float:
    """In pixels, while the load hangs straight down."""
    return vehicle.focal_length * vehicle.load_radius / (vehicle.cable_length + vehicle.camera_offset[2])


def image_size(vehicle: CameraDroneConfig) -> int:
    """The side of the square image, in pixels. It shows the whole load anywhere in the cone of view."""
    load = math.atan(roundel_radius(vehicle) / vehicle.focal_length)
    angle = min(math.radians(vehicle.camera_half_angle_deg) + load, math.radians(89.9))
    return 16 * math.ceil(vehicle.focal_length * math.tan(angle) / 8)


def require_usable_camera(vehicle: CameraDroneConfig, period: float) -> None:
    if period > LONGEST_PERIOD:
        raise ValueError(
            f'sensing="vision" takes a frame each control_period, which must be {LONGEST_PERIOD} s or less'
        )
    if (size := image_size(vehicle)) > LARGEST_IMAGE:
        raise ValueError(
            f"the camera's image would be {size} pixels wide, and the limit is {LARGEST_IMAGE}: "
            "lower vehicle.focal_length or camera_half_angle_deg"
        )
    if (radius := roundel_radius(vehicle)) < SMALLEST_ROUNDEL:
        raise ValueError(
            f"the roundel's radius would be {radius:.1f} pixels, and detecting it takes {SMALLEST_ROUNDEL}: "
            "raise vehicle.focal_length or load_radius, or shorten cable_length"
        )
