"""A filter cannot foresee the moment of a snap or a touch-down, so a large innovation is taken for an impulse."""

from mavp_gym.compiled.jit import Kernel, jit
from mavp_gym.records import Episode, Settings
from mavp_gym.sensing.kalman import Estimate, add_acceleration_noise
from mavp_gym.vehicles.base import Filter

IMPULSE = 25.0  # a body's squared innovation, in variances, that chance exceeds once in 60,000 steps
# A timestamp's error shows on every axis at once, so its variance is counted this many more times.
TIMING_ALLOWANCE = 8.0


@jit
def allow_for_impulses(
    kalman: Estimate, places: tuple[tuple[int, int], ...], period: float, sensor_noise: float
) -> None:
    """If any body is far from its prediction, widen the covariance of all to cover their errors.

    `places` says where each body's position and velocity begin in the estimate, in the order of the measurements.
    Any of their noise beyond `sensor_noise`, in m, is from the error of a timestamp.
    """
    surprised = False
    for body in range(len(places)):
        position = places[body][0]
        squares = 0.0
        for axis in range(3):
            reading = 3 * body + axis
            variance = kalman.covariance[position + axis, position + axis] + kalman.noise[reading] ** 2
            variance += TIMING_ALLOWANCE * (kalman.noise[reading] ** 2 - sensor_noise**2)
            squares += (kalman.measured[reading] - kalman.mean[position + axis]) ** 2 / variance
        surprised |= squares > IMPULSE
    if not surprised:
        return
    for body in range(len(places)):
        position, velocity = places[body]
        for axis in range(3):
            reading = 3 * body + axis
            error = kalman.measured[reading] - kalman.mean[position + axis]
            density = 3.0 * max(error**2 - kalman.noise[reading] ** 2, 0.0) / period**3
            add_acceleration_noise(kalman, position + axis, velocity + axis, density, period)


def build_snap_allowance(spec: Filter) -> Kernel | None:
    """`(kalman, episode, settings)` for a filter with `jolted_bodies`, before its correction."""
    count = spec.jolted_bodies
    if not count:
        return None
    places = tuple((3 * body, 3 * (count + body)) for body in range(count))

    @jit
    def before_correction(kalman: Estimate, episode: Episode, settings: Settings) -> None:
        allow_for_impulses(kalman, places, settings.clock.end - settings.clock.start, settings.noise.position)

    return before_correction
