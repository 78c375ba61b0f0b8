"""Bring the load to rest at a goal, without coming near a person or passing over one."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from mavp_gym.compiled.jit import jit
from mavp_gym.compiled.linalg import distance
from mavp_gym.formats.schema import Positive, load, overlay, shipped
from mavp_gym.records import Episode, Settings
from mavp_gym.tasks.base import judge_stay
from mavp_gym.tasks.navigation import Navigation, NavigationConfig
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.world.contact import hanging_clearance
from mavp_gym.world.obstacles import FIXED, Obstacles
from mavp_gym.world.replay import fit_scene

GOAL_HEIGHTS = 0.4, 1.0  # m, in a hall that is fitted to a recording
EXTRA_TIME = 1.5  # times the limit of that hall's crossing


class DeliveryConfig(NavigationConfig):
    """`goal` is the load's."""

    goal_radius: Positive = 0.15  # m within which the goal is reached
    goal_speed: Positive = 0.25  # m/s that the load must stay below

    def require_goal_inside(self, goal: Any) -> None:
        self.require_inside("goal", goal)
        longest = self.largest("cable_length")
        for length in (longest, 2 * self.vehicle.cable_length - longest):
            self.require_hull_inside(
                f"goal {[float(part) for part in goal]}, with {length:g} m of cable,",
                (*goal[:2], goal[2] + length),
                goal,
            )


class Delivery(Navigation):
    """Bring the load to rest at a goal, as in `MAVPDelivery-v0`."""

    name = "delivery"
    config: ClassVar[type[DeliveryConfig]] = DeliveryConfig
    goal_body = "load_position"

    def adapt(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A mass or a length that the user gives is that, and no longer the middle of a range."""
        fitted = fit_scene(values)
        vehicle = values.get("vehicle")
        if fitted:
            fitted["goal"]["low"][2], fitted["goal"]["high"][2] = GOAL_HEIGHTS
            fitted["time_limit"] *= EXTRA_TIME
            fitted["reward"]["crash"] *= EXTRA_TIME
        if (
            values.get("vehicle_type")
            and self.vehicle is Crazyflie
            and not isinstance(self, CrazyflieDelivery)
        ):
            # It cannot lift the Bebop's loads, so it brings its own.
            own = load(shipped("scenarios", "deliverycrazyflie"), "scenarios")
            fitted |= {key: own[key] for key in ("vehicle", "randomize")}
        given = [
            name for name in ("load_mass", "cable_length") if isinstance(vehicle, Mapping) and name in vehicle
        ]
        return overlay(fitted, {"randomize": dict.fromkeys(given, 0.0)})

    @staticmethod
    @jit
    def launch(episode: Episode, settings: Settings, obstacles: Obstacles, margin: float) -> bool:
        above = (episode.goal[0], episode.goal[1], episode.goal[2] + episode.params.cable_length)
        for obstacle in obstacles:
            if obstacle.kind == FIXED and hanging_clearance(obstacle, above, episode.params) <= margin:
                return False
        return True

    @staticmethod
    @jit
    def judge(episode: Episode, settings: Settings) -> int:
        task = settings.task
        velocity = episode.bodies.load_velocity
        episode.report.error = episode.remaining = distance(episode.bodies.load_position, episode.goal)
        slow = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2) < task.goal_speed
        return judge_stay(episode, slow and episode.report.error < task.goal_radius, task.hold_time)


class CrazyflieDelivery(Delivery):
    vehicle = Crazyflie
