"""Bullet's part in a control step: it moves the bodies of each episode, and finds what they touch."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from mavp_gym.bullet.client import Client
from mavp_gym.bullet.contact import Contacts
from mavp_gym.bullet.drone import Drone
from mavp_gym.registry import import_object
from mavp_gym.vehicles.base import Parts, Vehicle
from mavp_gym.vehicles.flight import under_lag

MAX_SHAPES = 2048  # layouts of random sizes keep adding shapes, so beyond this the world is made anew

_fly = under_lag(lambda drone, action, params, wind, duration, result: drone.advance(action, wind, duration))


class World:
    """A client, and the one model in it."""

    def __init__(self, model: type[Drone]) -> None:
        self.client = Client()
        self.drone = model(self.client.id)
        self.contacts = Contacts(self.client.id)
        self.built_for = b""


class BulletPhysics:
    """The episodes take turns in one world, which keeps nothing of them. So no episode depends on another."""

    def __init__(self, vehicle: type[Vehicle], count: int) -> None:
        self._layout = vehicle.state
        self._model = import_object(vehicle.bullet_model)
        self._memory = np.zeros((count, self._model.memory.size))
        self._world: World | None = None

    @property
    def world(self) -> World:
        if self._world is None or len(self._world.contacts.shapes) > MAX_SHAPES:
            self.close()
            self._world = World(self._model)
        return self._world

    def close(self) -> None:
        if self._world is not None:
            self._world.client.close()
            self._world = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_world": None}

    def fly(self, episodes: np.ndarray, rows: Sequence[int], start: float, end: float) -> None:
        """Advance the states from `start` to `end`, in seconds since the newest action was commanded."""
        world = self.world
        layout = self._layout
        extras = self._model.memory
        for row in rows:
            episode = episodes[row]
            memory = self._memory[row]
            drone = world.drone
            if start == 0.0 and episode["steps"] == 0:
                memory[:] = 0.0
            if (params := episode["params"].tobytes()) != world.built_for:
                drone.p = _plain(episode["params"])
                world.built_for = params
                drone.build()
            drone.place(layout.split(episode["state"].tolist()), extras.split(memory.tolist()))
            wind = episode["air"]["velocity"].tolist()
            clock = _plain(episode["clock"])
            clock.max_step = clock.period  # the model takes its own steps
            _fly(drone, episode["applied"].tolist(), None, wind, clock, start, end)
            blocks = drone.read()
            episode["state"] = [value for name in layout for value in blocks[name]]
            memory[:] = [value for name in extras for value in blocks[name]]

    def clearance(
        self, episode: np.void, obstacles: np.ndarray, duration: float
    ) -> tuple[float, tuple[int, int]]:
        """Over the last `duration`, since `episode.previous`. With a 0 come the part and the obstacle that met."""
        return self.world.contacts.sweep(obstacles, episode["geometry"], episode["previous"], duration)


def _plain(params: np.void) -> Parts:
    return SimpleNamespace(**{name: params[name].tolist() for name in params.dtype.names or ()})
