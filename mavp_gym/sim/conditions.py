"""What each value of the config key `conditions` stands for."""

from collections.abc import Mapping
from typing import Any

from mavp_gym.vehicles.base import Vehicle

SHIFTED_PARAMETERS = {"quad_mass": 0.05, "load_mass": 0.3, "cable_length": 0.1, "quad_drag": 0.2}


def expand_conditions(
    name: str,
    vehicle: type[Vehicle],
    period: float,
    drawn: Mapping[str, float],
    measured_lag: float | None = None,
) -> dict[str, Any]:
    """The config keys that the conditions of this name set.

    Args:
        name: The value of `conditions`.
        vehicle: Its class gives the usual range of the lag.
        period: The control period, in s.
        drawn: The environment's own `randomize`, whose spreads stay as they are.
        measured_lag: That of the user's own drone, in s. It becomes the middle of the range.
    """
    least, most = vehicle.lag_range or (0.0, period)
    middle = (least + most) / 2
    reach = most - middle
    steady = round(middle, 9) if vehicle.lag_range else most
    if measured_lag is not None:
        middle = steady = measured_lag
    spread = min(reach / middle, 1.0) if middle else 0.0
    randomize = SHIFTED_PARAMETERS | dict(drawn)
    presets: dict[str, dict[str, Any]] = {
        "nominal": {},
        "sensing": {"sensing": "estimated", "lag": steady},
        "shifted": {"wind": {"speed": 1.5, "gust": 0.5}, "randomize": randomize},
        "field": {
            "sensing": "estimated",
            "cold_start": True,
            "lag": round(middle, 9),
            "lag_spread": round(spread, 9),
            "wind": {"speed": 1.5, "speed_drop": 1.0, "gust": 0.3},
            "randomize": randomize,
            "gain_spread": 0.1,
            "retrim": False,
        },
    }
    return presets[name]
