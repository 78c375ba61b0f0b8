"""What every vehicle's PyBullet model provides."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import casadi as ca

from mavp_gym.bullet.rig import Pose, Rig, Vector
from mavp_gym.compiled.steps import count_steps
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import Parts, Vehicle

Blocks = dict[str, Vector]


class Drone(ABC):
    """It is put into an episode's state, flown for a while, and read back, so one model serves a whole batch.

    `p` holds the episode's true parameters. `x` and `memory` hold named lists: the vehicle's state, and what
    this model has besides, which is zero when an episode begins.
    """

    memory: ClassVar[Layout] = Layout()
    max_step: ClassVar[float] = 0.002  # s
    end: ClassVar = "load_position", "load_velocity"  # what the state calls the blocks of the cable's end
    p: Parts

    def __init__(self, client: int) -> None:
        self.rig = Rig(client)

    def build(self) -> None:
        """Give the bodies the masses of `p`. By default the airframe is a disc out to the rotors' hubs."""
        about_z = self.p.quad_mass * (0.64 * self.p.quad_radius) ** 2 / 2
        self._inertia = about_z / 2, about_z / 2, about_z
        self.rig.airframe.set_mass(self.p.quad_mass, self._inertia)
        self.rig.cable.set_load_mass(self.p.load_mass)

    @abstractmethod
    def place(self, x: Parts, memory: Parts) -> None: ...

    @abstractmethod
    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        """Take `count` steps of Bullet under one action."""

    @abstractmethod
    def read(self) -> Blocks:
        """Every block of the state and of the memory."""

    def bodies(self, quad: Pose) -> Blocks:
        """The blocks of the airframe's centre, and of the cable's end."""
        end = dict(zip(self.end, self.rig.cable.read(), strict=True))
        return {"quad_position": quad.position, "quad_velocity": quad.velocity, **end}

    def advance(self, action: Vector, wind: Vector, duration: float) -> None:
        count = max(count_steps(duration, self.max_step), 1)
        self.fly(action, wind, duration / count, count)


@functools.cache
def actuators(kind: type[Vehicle]) -> Callable[..., list[float]]:
    """The vehicle's `actuator_inputs`, for numbers."""
    vehicle = kind()
    action = ca.SX.sym("u", len(vehicle.actions))
    params = vehicle.params.symbol("p")
    inputs = vehicle.actuator_inputs(action, vehicle.params.split(params))
    function = ca.Function("inputs", [action, params], [inputs])

    def evaluate(u: Vector, p: Parts) -> list[float]:
        flat = [part for value in vars(p).values() for part in (value if type(value) is list else [value])]
        return function(u, flat).elements()

    return evaluate


def to_bullet(quaternion: Vector) -> Vector:
    """Our quaternions begin with their scalar part, and Bullet's end with it."""
    return [*quaternion[1:], quaternion[0]]


def from_bullet(quaternion: Vector, near: Vector) -> Vector:
    """Of the two quaternions of a rotation, the one nearer to `near`, so that filters see no jump."""
    ours = [quaternion[3], *quaternion[:3]]
    return ours if sum(a * b for a, b in zip(ours, near, strict=True)) >= 0 else [-part for part in ours]
