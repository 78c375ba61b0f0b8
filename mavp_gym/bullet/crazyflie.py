"""The Crazyflie as a rigid body, turned by a feedback loop on its attitude. Its cable can go slack."""

import math
from typing import ClassVar

from mavp_gym.bullet.attitude import YAW, Loop, euler_angles
from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.drone import Blocks, Drone, actuators
from mavp_gym.bullet.rig import Autopilot, Vector
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import GRAVITY, Parts, Vehicle
from mavp_gym.vehicles.crazyflie import Crazyflie


class CrazyflieDrone(Drone):
    """The rates in the `autopilot` block are those about the body's own axes."""

    vehicle: ClassVar[type[Vehicle]] = Crazyflie
    memory = Layout(yaw=1, yaw_rate=1)
    max_step = 1 / 200

    def place(self, x: Parts, memory: Parts) -> None:
        pitch, pitch_rate, roll, roll_rate, self._lift = x.autopilot
        self._length = self.p.cable_length
        quaternion = pb.getQuaternionFromEuler((roll, pitch, *memory.yaw))
        body_rates = roll_rate, pitch_rate, *memory.yaw_rate
        self.rig.airframe.place(x.quad_position, x.quad_velocity, quaternion, body_rates)
        self.rig.cable.place_load(x.quad_position, x.load_position, x.load_velocity)

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        autopilot = self.take_command(actuators(self.vehicle)(action, self.p), step)
        for _ in range(count):
            self.step(autopilot, wind)

    def take_command(self, command: Vector, step: float) -> Autopilot:
        """Set the time step, and return the loops that follow this pitch, roll (rad) and thrust (N)."""
        p = self.p
        to_pitch, to_roll, to_thrust = command
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        share = -math.expm1(-step / p.thrust_time)
        tilt = Loop(p.tilt_gain, p.tilt_frequency**2, 2 * p.tilt_damping * p.tilt_frequency)

        def autopilot(rotation: Vector, velocity: Vector, rates: Vector) -> tuple[float, Vector]:
            roll, pitch, yaw = euler_angles(rotation)
            before = self._lift
            self._lift += share * (p.thrust_gain * to_thrust / weight - 1 - before)
            return weight * (1 + (before + self._lift) / 2), (
                self._inertia[0] * tilt.acceleration(to_roll, roll, rates[0]),
                self._inertia[1] * tilt.acceleration(to_pitch, pitch, rates[1]),
                self._inertia[2] * YAW.acceleration(0.0, yaw, rates[2]),
            )

        self.rig.set_time_step(step, self._length)
        return autopilot

    def step(self, autopilot: Autopilot, wind: Vector) -> None:
        self.rig.step(autopilot, [self.p.quad_drag] * 3, self.p, wind, self.p.load_linear_drag)

    def read(self) -> Blocks:
        quad = self.rig.airframe.read()
        roll, pitch, yaw = euler_angles(quad.rotation)
        roll_rate, pitch_rate, yaw_rate = quad.body_rates
        return self.bodies(quad) | {
            "autopilot": [pitch, pitch_rate, roll, roll_rate, self._lift],
            "yaw": [yaw],
            "yaw_rate": [yaw_rate],
        }
