"""A thrust that was logged as a share or as PWM. Such flights show only the force that a share of 1 gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.floor import is_flying
from mavp_gym.fitting.uncertainty import Estimate
from mavp_gym.logs import Log
from mavp_gym.logs.log import THRUST
from mavp_gym.vehicles.base import GRAVITY, Vehicle
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.crazyflie_firmware import FULL_THRUSTS, HIGHEST_SETPOINT
from mavp_gym.vehicles.team import Team

NO_MARGIN = 0.95  # of a limit of thrust, beyond which a hover leaves nothing to manoeuvre with


@dataclass(frozen=True)
class ThrustScale:
    """What a share of 1 is taken to command."""

    full_thrust: float  # N
    # "firmware" is a Crazyflie's own scale. On any other drone a share of 1 commands `max_thrust`, which is either
    # "stated", or "unknown" and so guessed from the hover. "none" is for logs that need no scale.
    basis: Literal["none", "firmware", "stated", "unknown"]


def is_firmware_setpoint(log: Log, kind: type[Vehicle]) -> bool:
    return log.share_unit == "pwm" and issubclass(kind, Crazyflie | Team)


def choose_scale(
    logs: Sequence[Log], kind: type[Vehicle], start: Mapping[str, Any], fixed: Mapping[str, Any]
) -> ThrustScale:
    """`start` has the vehicle's first values, and `fixed` those that the user knows."""
    shares = [log for log in logs if log.share_unit]
    if not shares:
        if "full_thrust" in fixed:
            raise ConfigError(
                "--fix full_thrust is for a thrust that is logged as a share or as PWM, and none is."
            )
        return ThrustScale(1.0, "none")
    if all(is_firmware_setpoint(log, kind) for log in shares):
        return ThrustScale(start["full_thrust"], "firmware")
    if {"full_thrust", "max_thrust"} <= fixed.keys() and start["full_thrust"] != start["max_thrust"]:
        warnings.warn(
            "thrust_gain is fitted for this full_thrust, which the config does not hold. A link to PX4 takes "
            "max_thrust for it, so fix only that if you will fly so.",
            stacklevel=1,
        )
    for name in ("full_thrust", "max_thrust"):
        if name in fixed:
            return ThrustScale(start[name], "stated")
    if any(log.has_thrust and not log.share_unit for log in logs):
        raise ConfigError(
            f"{shares[0].name} has its thrust as a share, and other logs do not. "
            "Say what a share of 1 commands, with --fix full_thrust=NEWTONS."
        )
    hovering = np.concatenate([log.commands[is_flying(log), THRUST] for log in shares])
    hovering = hovering[hovering > 0]
    weight = GRAVITY * (start["quad_mass"] + start["load_mass"] * shares[0].has_load / kind.n_drones)
    # A share that is far from a hover's is in another unit, which the checks of the log name.
    share = np.clip(np.median(hovering), 0.1, 1) if len(hovering) else 1.0
    return ThrustScale(float(weight / share), "unknown")


def from_shares(
    parameters: Mapping[str, Estimate],
    scale: ThrustScale,
    logs: Sequence[Log],
    start: Mapping[str, Any],
    fixed: Mapping[str, Any],
) -> dict[str, Estimate]:
    """The estimates that follow from the scale, or change with it. The logs' thrust is in N."""
    fitted = [log for log in logs if log.share_unit]
    if not fitted or not {"thrust_gain", "max_thrust"} <= parameters.keys():
        return {}
    gain = parameters["thrust_gain"]
    if scale.basis == "unknown":  # the gain was fitted in place of the scale
        kept = Estimate.exactly(start["thrust_gain"], "fixed" if "thrust_gain" in fixed else "held")
        return {"thrust_gain": kept, "max_thrust": _times(gain, scale.full_thrust / kept.value)}
    is_fixed = scale.basis == "stated" or "full_thrust" in fixed
    found = {"full_thrust": Estimate.exactly(scale.full_thrust, "fixed" if is_fixed else "assumed")}
    if parameters["max_thrust"].status == "held" and scale.basis == "stated":
        found["max_thrust"] = found["full_thrust"]
    elif parameters["max_thrust"].status == "held":
        found["max_thrust"] = _times(gain, _highest_command(fitted, scale.full_thrust))
    if not is_fixed and gain.status != "fixed":
        least, greatest = FULL_THRUSTS
        wider = gain.spanning(gain.low * scale.full_thrust / greatest, gain.high * scale.full_thrust / least)
        if gain.status != "undetermined":
            wider = replace(wider, status="relative", relative_to=(*gain.relative_to, "full_thrust"))
        found["thrust_gain"] = wider
    return found


def _highest_command(logs: Sequence[Log], full_thrust: float) -> float:
    """In N. It is the radio's limit, unless the drone needs that to hover. Its own controller may go further."""
    limit = HIGHEST_SETPOINT * full_thrust
    flown = np.concatenate([log.commands[is_flying(log), THRUST] for log in logs])
    if np.nanmedian(flown) < NO_MARGIN * limit:
        return limit
    return float(np.clip(np.nanmax(flown), limit, full_thrust))


def _times(gain: Estimate, commanded: float) -> Estimate:
    """The thrust that is given when that many N are commanded."""
    status = "determined" if gain.status == "fixed" else gain.status
    value, low, high = (float(commanded * each) for each in (gain.value, gain.low, gain.high))
    return Estimate(value, low, high, status, gain.relative_to)
