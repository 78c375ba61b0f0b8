"""What each value of the config key `conditions` stands for."""

from collections.abc import Mapping
from typing import Any

from mavp_gym.vehicles.base import Vehicle

SHIFTED_PARAMETERS = {"quad_mass": 0.05, "load_mass": 0.3, "cable_length": 0.1, "quad_drag": 0.2}


def expand_conditions(
    name: str, vehicle: type[Vehicle], period: float, drawn: Mapping[str, float]
) -> dict[str, Any]:
    """Config keys. `drawn` is the environment's own `randomize`, whose spreads stay as they are."""
    least, most = vehicle.lag_range or (0.0, period)
    middle, randomize = (least + most) / 2, SHIFTED_PARAMETERS | dict(drawn)
    presets: dict[str, dict[str, Any]] = {
        "nominal": {},
        "sensing": {"sensing": "estimated", "lag": round(middle, 9) if vehicle.lag_range else most},
        "shifted": {"wind": {"speed": 1.5, "gust": 0.5}, "randomize": randomize},
        "field": {
            "sensing": "estimated",
            "cold_start": True,
            "lag": round(middle, 9),
            "lag_spread": round((most - middle) / middle, 9),
            "wind": {"speed": 1.5, "speed_drop": 1.0, "gust": 0.3},
            "randomize": randomize,
            "gain_spread": 0.1,
            "retrim": False,
        },
    }
    return presets[name]
