"""The Crazyflie's rigid body and feedback loops, with a load that Bullet's contact solver lets rest on a surface."""

import math

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.crazyflie import CrazyflieDrone
from mavp_gym.bullet.drone import Blocks
from mavp_gym.bullet.rig import BASE, NO_ROTATION, Autopilot, Ball, Vector, pin
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.quadrotor import Quadrotor

FOOT_RADIUS = 1.0  # m; one shape serves every load, since the plane is lowered to suit it
FOOT_SHARE = 0.5  # of the load's mass
LOCKED = 1e6  # m^2, times the foot's mass: an inertia that nothing turns
TOUCHING = 5e-5  # m
FAR_BELOW = (0.0, 0.0, -1e3)


class QuadrotorDrone(CrazyflieDrone):
    """The cable's body turns with its rod, and would roll. So a foot that cannot turn is pinned to its centre."""

    vehicle = Quadrotor

    def __init__(self, client: int) -> None:
        super().__init__(client)
        sphere = pb.createCollisionShape(pb.GEOM_SPHERE, radius=FOOT_RADIUS, physicsClientId=client)
        plane = pb.createCollisionShape(pb.GEOM_PLANE, physicsClientId=client)
        self._foot = Ball(client, shape=sphere)
        self._plane = pb.createMultiBody(0, plane, physicsClientId=client)
        pb.changeDynamics(self._plane, BASE, lateralFriction=1, physicsClientId=client)
        pin(client, self._foot.id, BASE, self.rig.cable.id)

    def build(self) -> None:
        super().build()
        foot_mass = FOOT_SHARE * self.p.load_mass
        self.rig.cable.set_load_mass(self.p.load_mass - foot_mass)
        self._foot.set_mass(foot_mass, [LOCKED * foot_mass] * 3)
        pb.changeDynamics(
            self._foot.id, BASE, lateralFriction=self.p.load_friction, physicsClientId=self.rig.client
        )

    def place(self, x: Parts, memory: Parts) -> None:
        super().place(x, memory)
        client = self.rig.client
        self._length = x.cable_length[0]
        self._surface_height = x.surface_height[0]
        self._touchdown_speed = x.touchdown_speed[0]
        self._foot.place(x.load_position, x.load_velocity)
        # Parting them makes Bullet forget the contact points of the episode that flew last.
        pb.resetBasePositionAndOrientation(self._plane, FAR_BELOW, NO_ROTATION, client)
        pb.performCollisionDetection(client)
        height = self._surface_height + self.p.load_radius - FOOT_RADIUS
        pb.resetBasePositionAndOrientation(self._plane, (0.0, 0.0, height), NO_ROTATION, client)

    def step(self, autopilot: Autopilot, wind: Vector) -> None:
        touching = self._surface_height + self.p.load_radius + TOUCHING
        before, velocity = self.rig.cable.read()
        super().step(autopilot, wind)
        if self.rig.cable.read()[0][2] < touching <= before[2]:
            self._touchdown_speed = max(self._touchdown_speed, math.hypot(*velocity))

    def read(self) -> Blocks:
        return super().read() | {
            "cable_length": [self._length],
            "surface_height": [self._surface_height],
            "touchdown_speed": [self._touchdown_speed],
        }
