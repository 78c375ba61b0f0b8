"""What a pilot assumes of a real drone, where the environment that it was given assumes more."""

import math
from collections.abc import Mapping
from typing import Any

from mavp_gym.config import EnvConfig
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.vehicles.base import GRAVITY, require_one_drone

LEAST_SPARE_THRUST = 0.1  # the share of the thrust that a hover must leave, for a battery that runs down
TILT_SHARE = 0.5  # of the spare thrust, that full pitch and roll may use up


def in_the_field(env: BaseEnv) -> BaseEnv:
    """With exact sensing it has no lag, wind or error of trim, all of which a real drone has."""
    require_one_drone(env.task.vehicle, "Flying from raw measurements")
    config = env.config
    if config.sensing != "exact":
        return env
    given = {
        "lag": config.lag,
        "gain_spread": config.gain_spread,
        "wind": config.wind.model_dump() if config.wind.speed or config.wind.gust else None,
    }
    return _remade(env, conditions="field", **{key: value for key, value in given.items() if value})


def with_thrust_limit(env: BaseEnv, max_thrust: float) -> BaseEnv:
    """An environment whose vehicle is never commanded more than `max_thrust` newtons, and tilts no further than
    that can bear."""
    if "thrust" not in env.task.vehicle.actions or not hasattr(env.config.vehicle, "thrust_gain"):
        raise ConfigError("max_thrust is for a drone that is commanded in thrust, such as the Crazyflie.")
    vehicle: Any = env.config.vehicle
    thrust = max_thrust * vehicle.thrust_gain
    if vehicle.max_thrust <= thrust:
        return env
    used = _share_of_thrust(env.config, thrust)
    tilt = math.degrees(math.acos(math.sqrt(used / (used + TILT_SHARE * (1 - used)))))
    changes = {"max_thrust": thrust, "max_tilt_deg": min(tilt, vehicle.max_tilt_deg)}
    return _remade(env, vehicle=changes)


def _share_of_thrust(config: EnvConfig, thrust: float) -> float:
    """That a hover with the heaviest load takes."""
    quad = config.largest("quad_mass")
    load = config.largest("load_mass")
    lifted = thrust * (1 - max(config.gain_spread, LEAST_SPARE_THRUST)) / GRAVITY
    if quad + load > lifted:
        advice = f"at most {1e3 * (lifted - quad):.1f} g" if lifted > quad else "nothing"
        raise ConfigError(
            f"A load of up to {1e3 * load:.1f} g leaves no margin of thrust. The motors give {thrust:.3f} N, with "
            f"which a drone of up to {1e3 * quad:.1f} g safely carries {advice}. Set vehicle.load_mass to that of "
            "a lighter load, or use stronger motors."
        )
    return (quad + load) * GRAVITY / thrust


def _remade(env: BaseEnv, **keywords: Mapping[str, Any] | str | float) -> BaseEnv:
    return MAVPEnv(env.env_id, env.config.model_dump(mode="json"), None, **keywords)
