"""The Delivery expert, told the people's true future paths. It shows whether an episode can be won."""

import functools
from collections.abc import Callable

import numpy as np

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.records import RecordArray
from mavp_gym.compiled.steps import count_steps
from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.experts.delivery.config import DeliveryNMPCConfig
from mavp_gym.experts.delivery.horizon import N_CHECKS, TIMES
from mavp_gym.experts.delivery.tracks import MAX_TRACKS
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.layout import Layout
from mavp_gym.sim.simulator import Simulator
from mavp_gym.world.config import People
from mavp_gym.world.motion import WORLD, move_obstacles
from mavp_gym.world.obstacles import OBSTACLE, TEMPLATE, TRACK_POINT, Obstacles, Template, TrackPoint

ABSENT = 1e3  # m


def _foresee(
    world: Array,
    obstacles: Obstacles,
    templates: RecordArray[Template],
    points: RecordArray[TrackPoint],
    people: Array,
    now: float,
    tick: float,
    delay: float,
    paths: Array,
) -> None:
    """Move copies of an episode's people ahead, and note where they are at each check."""
    ticks = 0
    for check in range(N_CHECKS):
        while ticks < count_steps(delay + TIMES[check], tick):
            ticks += 1
            move_obstacles(obstacles, templates, points, people[0], world[0], now + ticks * tick, tick)
        early = ticks * tick - delay - TIMES[check]
        for j in range(len(obstacles)):
            each = obstacles[j]
            for axis in range(2):
                there = each.present and each.person
                paths[j, axis, check] = each.position[axis] - early * each.velocity[axis] if there else ABSENT


@functools.cache
def _load_foresee() -> Kernel:
    tables = (
        np.zeros(1, kind) for kind in (WORLD, OBSTACLE, TEMPLATE, TRACK_POINT, Layout.of(People).dtype())
    )
    return load_kernel("the oracle", _foresee, *tables, 0.0, 0.0, 0.0, np.zeros((1, 1, 1)))


class Oracle(MPC):
    """It reads the simulator of the environment that it was made for, or the one that it is attached to."""

    privileged = True

    def __init__(
        self, env: AnyEnv, controller: type[Controller], config: DeliveryNMPCConfig, solver: str
    ) -> None:
        if config.geometry != "box":
            raise ConfigError("The oracle needs the setting `geometry: box`.")
        if unwrap(env).config.people.reactive:
            raise ConfigError("The oracle cannot foresee reactive people, whose ways depend on the flight.")
        super().__init__(env, controller, config, solver)
        self._settings["controller"]["forecast_given"] = True
        self.attach(unwrap(env).simulator)
        _load_foresee()  # now, and not in the middle of a flight

    def attach(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        simulator = self._simulator
        seen = self.layout.view(observations)
        if not (
            simulator.started and np.array_equal(simulator.episodes["time"].astype(np.float32), seen["time"])
        ):
            raise ValueError(
                "The oracle reads the environment that it was made for, and these are not its latest observations."
            )
        return super().act(observations, starts)

    def _decide_rows(self, decide: Callable[[int, int, int], None], observations: np.ndarray) -> None:
        """One by one, since the forecast lies in the scratch space that all rows share."""
        forecast = self._scratches["controller"]["forecast"][0]
        for row, position in enumerate(self.layout.view(observations)["quad_position"]):
            paths = self._true_paths(row)
            nearest = np.argsort(np.linalg.norm(paths - position[:2, None], axis=1).min(axis=1))[:MAX_TRACKS]
            forecast["n_futures"] = 1
            forecast["n_people"] = len(nearest)
            forecast["paths"][0, : len(nearest)] = paths[nearest]
            forecast["stationary"][: len(nearest)] = ~np.ptp(paths[nearest], axis=2).any(axis=1)
            decide(row, row + 1, 0)

    def _true_paths(self, row: int) -> np.ndarray:
        setup = self._simulator.running_setup(row)
        episode = self._simulator.episodes[row : row + 1]
        obstacles = self._simulator.obstacles[row, : len(setup.templates)].copy()
        paths = np.empty((len(obstacles), 2, N_CHECKS))
        settings = setup.settings
        tables = episode["world"].copy(), obstacles, setup.templates, setup.points, settings["people"].copy()
        _load_foresee()(*tables, episode["time"][0], settings["tick"][0], self.env_config.lag, paths)
        return paths
