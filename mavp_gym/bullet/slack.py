"""The slack-cable drone under its four rotor thrusts, and the one that lets its load go."""

import math
from types import SimpleNamespace

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.drone import Blocks, Drone, actuators, from_bullet, to_bullet
from mavp_gym.bullet.rig import ORIGIN, Ball, Vector
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.slack import RELEASE, SlackCable

# Each rotor's bearing from the body's x axis, in the order of the actions, and the sign of its yaw torque.
ROTORS = [(math.radians(45 + 90 * index), (-1) ** index) for index in range(4)]


class SlackDrone(Drone):
    def build(self) -> None:
        self.rig.airframe.set_mass(self.p.quad_mass, self.p.inertia)
        self.rig.cable.set_load_mass(self.p.load_mass + self.p.gripper_mass)

    def place(self, x: Parts, memory: Parts) -> None:
        self._before = x.attitude
        (self._length,) = x.cable_length
        self.rig.airframe.place(x.quad_position, x.quad_velocity, to_bullet(x.attitude), x.body_rates)
        self.rig.cable.place_load(x.quad_position, *(getattr(x, name) for name in self.end))

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        wrench = _wrench(action, self.p)
        self.rig.set_time_step(step, self._length)
        for _ in range(count):
            self.rig.step(lambda *_: wrench, [self.p.quad_drag] * 3, self.p, wind)

    def read(self) -> Blocks:
        quad = self.rig.airframe.read()
        return self.bodies(quad) | {
            "attitude": from_bullet(quad.quaternion, self._before),
            "body_rates": quad.body_rates,
            "cable_length": [self._length],
        }


class ThrowingDrone(SlackDrone):
    """The load is part of the cable's end until its release, and then a body of its own until it lands."""

    end = "gripper_position", "gripper_velocity"

    def __init__(self, client: int) -> None:
        super().__init__(client)
        self.thrown = Ball(client)
        self._point = pb.createCollisionShape(pb.GEOM_SPHERE, radius=1.0, physicsClientId=client)
        self._floor = pb.createCollisionShape(pb.GEOM_PLANE, physicsClientId=client)

    def build(self) -> None:
        super().build()
        self.thrown.set_mass(self.p.load_mass)

    def place(self, x: Parts, memory: Parts) -> None:
        super().place(x, memory)
        self._released = x.released[0] > 0.5
        self._landing = None
        self.rig.cable.set_load_mass(self.p.gripper_mass + (not self._released) * self.p.load_mass)
        self.thrown.place(x.load_position, x.load_velocity)
        if self._released and x.load_position[2] <= self.p.load_radius:
            self._landing = x.load_position

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        if not self._released and action[-1] > RELEASE:
            self._released = True
            self.thrown.place(*self.rig.cable.read())
            self.rig.cable.set_load_mass(self.p.gripper_mass)
        if not self._released:
            super().fly(action[:-1], wind, step, count)
            return
        # Zero action goes on hovering, so the rotors' curve follows the weight.
        wrench = _wrench(action[:-1], SimpleNamespace(**vars(self.p) | {"load_mass": 0.0}))
        self.rig.set_time_step(step, self._length)
        for _ in range(count):
            self.thrown.apply_drag(self.p.load_drag, wind)
            self.rig.step(lambda *_: wrench, [self.p.quad_drag] * 3, self.p, wind)
            self._landing = self._landing or self._find_landing(step)

    def _find_landing(self, step: float) -> Vector | None:
        """Where the load met the floor during the last step, if it did."""
        (x, y, z), velocity = self.thrown.read()
        contacts = pb.getClosestPoints(
            *(-1, -1, 0.0),
            collisionShapeA=self._point,
            collisionShapeB=self._floor,
            collisionShapePositionA=(x, y, z + 1.0 - self.p.load_radius),  # their lowest points coincide
            physicsClientId=self.rig.client,
        )
        if not contacts:
            return None
        since = min(-contacts[0][8] / max(-velocity[2], 1e-9), step)
        return x - since * velocity[0], y - since * velocity[1], self.p.load_radius

    def read(self) -> Blocks:
        load = self.thrown if self._released else self.rig.cable
        position, velocity = (self._landing, ORIGIN) if self._landing else load.read()
        return super().read() | {
            "load_position": position,
            "load_velocity": velocity,
            "released": [float(self._released)],
        }


def _wrench(action: Vector, p: Parts) -> tuple[float, Vector]:
    """The sum of the rotors' forces, and of their torques about the centre."""
    thrusts = actuators(SlackCable)(action, p)
    roll = pitch = yaw = 0.0
    for thrust, (bearing, spin) in zip(thrusts, ROTORS, strict=True):
        roll += thrust * p.arm_length * math.sin(bearing)
        pitch -= thrust * p.arm_length * math.cos(bearing)
        yaw += thrust * p.yaw_coefficient * spin
    return sum(thrusts), (roll, pitch, yaw)
