"""The camera drone as a rigid body. A rate loop turns it, where the native model takes up a rate at once."""

from mavp_gym.bullet.drone import Blocks, Drone, actuators, from_bullet, to_bullet
from mavp_gym.bullet.rig import Vector
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.camera import CameraDrone

RATE_TIME = 0.02  # s, the rate loop's time constant


class RateDrone(Drone):
    memory = Layout(body_rates=3)
    max_step = 0.0025

    def place(self, x: Parts, memory: Parts) -> None:
        self._before = x.quaternion
        self.rig.airframe.place(x.quad_position, x.quad_velocity, to_bullet(x.quaternion), memory.body_rates)
        self.rig.cable.place_load(x.quad_position, x.load_position, x.load_velocity)

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        p = self.p
        thrust, *wanted = actuators(CameraDrone)(action, self.p)

        def autopilot(rotation: Vector, velocity: Vector, rates: Vector) -> tuple[float, Vector]:
            return thrust, [self._inertia[i] * (wanted[i] - rates[i]) / RATE_TIME for i in range(3)]

        self.rig.set_time_step(step, p.cable_length)
        for _ in range(count):
            self.rig.step(autopilot, [p.quad_drag] * 3, p, wind)

    def read(self) -> Blocks:
        quad = self.rig.airframe.read()
        return self.bodies(quad) | {
            "quaternion": from_bullet(quad.quaternion, self._before),
            "body_rates": quad.body_rates,
        }
