"""Where a drone takes off and lands. The autopilot flies these moves, which avoid nobody."""

import math
from typing import NamedTuple

import numpy as np

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.pilot.readings import check_number
from mavp_gym.pilot.site import Site

ABOVE_LOAD = 0.8  # of the shortest cable, at which the drone hovers over a resting load
SLACK = 0.92  # of the shortest cable, which it stays within until then
MARGIN = 0.1  # m round the drone's hull
FEET = 0.7  # of the drone's radius, within which it needs a level surface
ANGLES = np.linspace(0, math.tau, 16, endpoint=False)
DIRECTIONS = np.c_[np.cos(ANGLES), np.sin(ANGLES), np.zeros(len(ANGLES))]
UP = np.array([0.0, 0.0, 1.0])
NO_PEOPLE = np.zeros((0, 2))
HAND_OVER = "Or let a safety pilot take off and land."


class TakeOff(NamedTuple):
    height: float  # m, to which the drone climbs straight up
    offset: np.ndarray  # m, by which it then moves


def check_height(config: EnvConfig, site: Site, height: float | None) -> float | None:
    """Of a take-off with a hanging load, in m. It is None where the load is to stay at rest."""
    if site.load_may_rest:
        if height is not None:
            raise ConfigError("height has no effect in this task, which begins just above the resting load.")
        return None
    if height is None:
        height = (config.start.low[2] + config.start.high[2]) / 2
    config.require_hanging_inside("The take-off", (0, 0, check_number(height, "height")))
    return height


def plan_take_off(
    config: EnvConfig, site: Site, drone: np.ndarray, load: np.ndarray, height: float | None
) -> TakeOff:
    """From where both bodies rest. A ConfigError says why the drone cannot take off there, or land at the end."""
    plan = TakeOff(height, np.zeros(3)) if height is not None else _above_load(config, site, drone, load)
    if not _is_clear(config, site, drone, plan.height, 0.0):
        raise ConfigError("A wall or a piece of furniture is in the way of the take-off. Move the drone.")
    if height is None and place_beside(config, site, site.goal) is None:
        raise ConfigError(
            f"The drone has no level place to land beside the mark, within the cable's reach. "
            f"Move the mark. {HAND_OVER}"
        )
    return plan


def place_beside(
    config: EnvConfig, site: Site, load: np.ndarray, people: np.ndarray = NO_PEOPLE
) -> np.ndarray | None:
    """A point above a place where the drone can stand beside a resting load, with the cable slack.

    Of several, it is the farthest from `people`, who have a row of x and y each. It is None if there is none.
    """
    distance = config.largest("quad_radius") + config.largest("load_radius") + MARGIN
    rise = _rise(config, distance)
    if rise is None:
        return None
    surface = site.surface(load)
    places = []
    for place in load + distance * DIRECTIONS + rise * UP:
        feet = place + FEET * config.vehicle.quad_radius * DIRECTIONS[::2]
        is_level = all(site.surface(foot) == surface for foot in (place, *feet))
        if is_level and _is_clear(config, site, np.r_[place[:2], surface], place[2], MARGIN):
            places.append(place)
    return max(places, key=lambda place: nearest_person(place, people), default=None)


def nearest_person(drone: np.ndarray, people: np.ndarray) -> float:
    """The horizontal distance, in m."""
    return np.linalg.norm(people - drone[:2], axis=1).min(initial=math.inf)


def _above_load(config: EnvConfig, site: Site, drone: np.ndarray, load: np.ndarray) -> TakeOff:
    distance = math.dist(drone[:2], load[:2])
    rise = _rise(config, distance)
    if rise is None or site.surface(drone) != site.surface(load):
        raise ConfigError(
            f"The drone is {distance:.2f} m from the load. To take off, it must stand close beside it on the same "
            f"surface, so that the cable stays slack. {HAND_OVER}"
        )
    top = np.r_[drone[:2], load[2] + rise]
    return TakeOff(top[2], load + ABOVE_LOAD * config.smallest("cable_length") * UP - top)


def _rise(config: EnvConfig, distance: float) -> float | None:
    """How far above the load the drone can hover at this horizontal distance. None if it could not pass over it."""
    cable = config.smallest("cable_length")
    rise = min(math.sqrt(max((SLACK * cable) ** 2 - distance**2, 0.0)), ABOVE_LOAD * cable)
    return (
        rise if rise > config.largest("quad_half_height") + config.largest("load_radius") + MARGIN else None
    )


def _is_clear(config: EnvConfig, site: Site, foot: np.ndarray, top: float, margin: float) -> bool:
    """Whether the drone can fly straight up from `foot` until its centre is at the height `top`."""
    low = site.surface(foot + MARGIN * UP) + MARGIN / 2
    high = top + config.largest("quad_half_height")
    centre = np.r_[foot[:2], (low + high) / 2]
    return site.has_space(centre, config.largest("quad_radius") + margin, (high - low) / 2)
