"""Steady wind with gusts."""

import math
from typing import Annotated, Any

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.normals import finish_normals, local_normals, queue_normals
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, Stream, TypedRecord
from mavp_gym.compiled.rng import normal, uniform
from mavp_gym.world.config import Wind


class Air(TypedRecord):
    stream: Stream
    velocity: Annotated[Array, 2]  # m/s, east and north
    steady: Annotated[Array, 2]  # m/s, without the gusts


class Weather(TypedRecord):
    """The config's `wind`."""

    speed: float  # m/s
    speed_drop: float
    direction: float  # rad, or NaN for a random one
    gust: float  # m/s
    gust_time: float  # s


AIR = Air.dtype()
WEATHER = Weather.dtype()
_new_draws = local_normals(2 * LANES)


def weather(wind: Wind) -> dict[str, Any]:
    return {
        **wind.model_dump(),
        "direction": math.nan if wind.direction_deg is None else math.radians(wind.direction_deg),
    }


@jit
def draw_wind(air: Air, weather: Weather) -> None:
    direction = (
        uniform(air.stream, 0.0, 2.0 * math.pi) if math.isnan(weather.direction) else weather.direction
    )
    speed = weather.speed
    if weather.speed_drop > 0.0:
        speed *= 1.0 - uniform(air.stream, 0.0, weather.speed_drop)
    air.steady[0] = speed * math.cos(direction)
    air.steady[1] = speed * math.sin(direction)
    for axis in range(2):
        air.velocity[axis] = air.steady[axis] + weather.gust * normal(air.stream)


@jit
def gust_change(weather: Weather, duration: float) -> tuple[float, float]:
    """The share of a gust that is left after `duration`, and the standard deviation of what is new."""
    kept = math.exp(-duration / weather.gust_time)
    return kept, weather.gust * math.sqrt(1.0 - kept * kept)


@inline
def blow(
    episodes: Array | tuple[Record], rows: Array | tuple[int], weather: Weather, duration: float
) -> None:
    """Advance the gusts in the `air` of up to LANES episodes."""
    if weather.gust > 0.0:
        draws = _new_draws()
        for lane, i in enumerate(rows):
            queue_normals(draws, 2 * lane, 2, episodes[i].air.stream)
        finish_normals(draws, 2 * len(rows))
        kept, fresh = gust_change(weather, duration)
        for lane, i in enumerate(rows):
            air: Air = episodes[i].air
            for axis in range(2):
                gust = kept * (air.velocity[axis] - air.steady[axis]) + fresh * draws.values[2 * lane + axis]
                air.velocity[axis] = air.steady[axis] + gust
