"""The body of a simulated drone: an episode of the simulator, with a heading, and with feet to stand on."""

import dataclasses
import math

import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.conduct import ConductMeter
from mavp_gym.evaluation.records import add_steps, blank_records, finish
from mavp_gym.pilot import ground
from mavp_gym.pilot.alignment import wrap
from mavp_gym.pilot.commands import Units
from mavp_gym.pilot.links.px4 import full_thrust_of
from mavp_gym.pilot.simulated.control import attitude_of
from mavp_gym.pilot.site import Site
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.resting import RestingVehicle
from mavp_gym.world.obstacles import FIXED

YAW_TIME = 0.4  # s, the time constant with which the heading follows its setpoint
HEADING_STREAM = 18  # with the episode's seed, it seeds the heading
# What stays until the episode begins.
WAITING = ("steps", "time", "arrival", "remaining", "world", "air", "task")


def require_quadrotor(env: BaseEnv) -> None:
    """Only its load can lie on the floor, and only the native engine lets a drone be put back on its feet."""
    if not issubclass(env.task.vehicle, RestingVehicle) or env.config.backend != "native":
        raise ConfigError("The simulated PX4 drone needs vehicle_type=quadrotor, and the native backend.")


class Drone:
    """The people, the gusts and the task's clock wait until `begin`, so the episode is then that of its seed.

    Args:
        env: Whose vehicle must be a quadrotor.
        seed: Of the episode.
        hovering: Whether it starts as the episode does, and not standing beside its load.
    """

    def __init__(self, env: BaseEnv, seed: int, hovering: bool) -> None:
        self._vehicle = env.task.vehicle()
        require_quadrotor(env)
        self.config = env.config
        self._full_thrust = full_thrust_of(env.config)
        self.simulator = env.simulator.sibling(1)
        self.simulator.reset([seed])
        self._units = Units(env.task.vehicle, env.config)
        self._waiting = self.simulator.episodes.copy(), self.simulator.obstacles.copy()
        self._meter: ConductMeter | None = None  # from `begin` until the episode ends
        self.record = blank_records(env.task.reported, [seed])  # the episode's
        self.has_begun = False
        self.time = 0.0  # s
        self.heading = np.random.default_rng([seed, HEADING_STREAM]).uniform(-math.pi, math.pi)
        self.touchdown_speed = 0.0  # m/s, the greatest of the drone's own
        self.is_standing = not hovering
        self._site = self._survey()
        if self.is_standing:
            self._stand_beside_load()
        self.now = self._snapshot()

    def begin(self) -> None:
        self.has_begun = True
        self._meter = ConductMeter(self.simulator)
        self._meter.start()

    def end(self) -> None:
        """Close the record. An episode that has not ended counts as a timeout."""
        if self._meter:
            finish(self.record, np.zeros(1, int), self._outcomes, self._meter.figures)
            self.record["timeout"] |= not self._outcomes["terminated"][0]
        self.record["timeout"] |= not self.has_begun
        self._meter = None

    def hover_thrust(self) -> float:
        """The share of the full thrust that carries it, with its load if that hangs."""
        params = self.now.params
        is_carried = not self._site.may_be_resting(self.now.load_position) and not self.is_standing
        weight = GRAVITY * float(params["quad_mass"] + (params["load_mass"] if is_carried else 0.0))
        gain = params["thrust_gain"] * self.simulator.episodes["gains"][0, -1]
        return float(weight / gain / self._full_thrust)

    def step(self, attitude: Rotation, thrust: float) -> None:
        """Fly for one control period towards an attitude in the room, with a share of the full thrust."""
        x, y, z = attitude.apply([0, 0, 1])
        values = {
            "pitch": math.atan2(x, z),
            "roll": -math.asin(y),
            "thrust": thrust * self._full_thrust,
        }
        action = self._units.to_action(values, 0.0)
        _, self._outcomes = self.simulator.step(action, action.shape, autoreset=False)
        period = self.config.control_period
        self.time += period
        self._touch_down()
        if not self.is_standing:
            self.heading += (1 - math.exp(-period / YAW_TIME)) * wrap(
                attitude.as_euler("xyz")[2] - self.heading
            )
        if not self.has_begun:
            episodes, obstacles = self._waiting
            self.simulator.obstacles[:] = obstacles
            for name in WAITING:
                self.simulator.episodes[name] = episodes[name]
        elif self._meter:
            self._meter.update()
            add_steps(self.record, np.zeros(1, int), self._outcomes, action[None])
            if self._outcomes["terminated"][0] or self._outcomes["truncated"][0]:
                self.end()
        self.now = self._snapshot()

    def _snapshot(self) -> Snapshot:
        """On the drone's own clock, and with its heading."""
        now = self.simulator.snapshot()
        rotation = attitude_of(now.quad_rotation[:, 2].copy(), self.heading)
        return dataclasses.replace(now, time=self.time, quad_rotation=rotation.as_matrix())

    def _survey(self) -> Site:
        site = Site(self.config, self.simulator.task.load_may_rest)
        obstacles = self.simulator.obstacles[0]
        site.furniture = obstacles[obstacles["present"] & (obstacles["kind"] == FIXED)]
        site.room = self.simulator.episodes["world"]["room"][0]
        return site

    def _stand_beside_load(self) -> None:
        now = self.simulator.snapshot()
        load = now.load_position.copy()
        load[2] -= self._site.load_height(load)
        place = ground.place_beside(self.config, self._site, load, now.humans[:, :2])
        if place is None:
            raise ConfigError(
                f"The simulated drone has no level place to stand beside its load. {ground.HAND_OVER}"
            )
        self._put("load", load)
        self._stand_at(place)

    def _touch_down(self) -> None:
        """The simulator has no feet, so a drone that would sink into a surface is put back on it."""
        bodies = self.simulator.episodes["bodies"][0]
        before = self.now.quad_position
        was_standing = self.is_standing
        self.is_standing = bodies["quad_position"][2] <= self._standing_height(before)
        if self.is_standing and not was_standing:
            self.touchdown_speed = max(self.touchdown_speed, math.hypot(*bodies["quad_velocity"]))
        if self.is_standing:
            self._stand_at(before)

    def _standing_height(self, place: np.ndarray) -> float:
        return self._site.surface(place) + self.config.vehicle.quad_half_height

    def _stand_at(self, place: np.ndarray) -> None:
        self._put("quad", np.r_[place[:2], self._standing_height(place)])
        first = self._vehicle.state["autopilot"].start
        self.simulator.episodes["state"][0, first : first + 4] = 0.0  # the tilt, and its rates

    def _put(self, body: str, position: np.ndarray) -> None:
        episodes = self.simulator.episodes
        for name, value in {f"{body}_position": position, f"{body}_velocity": 0.0}.items():
            episodes["state"][0, self._vehicle.state[name]] = value
            episodes["bodies"][name] = value
