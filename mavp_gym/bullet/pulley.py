"""The pulley drone, with a drum that Bullet turns. Its cable can go slack, which the native one cannot."""

import math

import numpy as np

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.drone import Blocks, Drone, actuators
from mavp_gym.bullet.rig import Rig, Vector, Winch
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.pulley import Pulley


class PulleyDrone(Drone):
    """The state's `cable_length` is the distance between the bodies. The drum has paid out `slack` more."""

    memory = Layout(slack=1, slack_rate=1)

    def __init__(self, client: int) -> None:
        self.rig = Rig(client, winch=True)
        self.winch = Winch(self.rig.cable)

    def build(self) -> None:
        self.rig.airframe.set_mass(self.p.quad_mass, self.p.inertia)
        self.rig.cable.set_load_mass(self.p.load_mass)
        self.winch.build(self.p.winch_radius, self.p.winch_inertia)

    def place(self, x: Parts, memory: Parts) -> None:
        self._before = x.attitude
        (length,) = x.cable_length
        (rate,) = x.cable_rate
        direction = np.array(x.cable_direction)
        paid_out = length + memory.slack[0]
        position = (x.load_position - length * direction).tolist()
        velocity = (x.load_velocity - rate * direction - length * _cross(x.swing_rate, direction)).tolist()
        self.rig.airframe.place(position, velocity, pb.getQuaternionFromEuler(x.attitude), x.body_rates)
        self.rig.cable.place_load(position, x.load_position, x.load_velocity, paid_out)
        self.winch.place(paid_out, rate + memory.slack_rate[0])

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        p = self.p
        thrust, roll, pitch, yaw, torque = actuators(Pulley)(action, self.p)
        wrench = thrust, (roll - torque, pitch, yaw)  # the winch's motor reacts on the airframe
        self.rig.set_time_step(step, 0.0)
        for _ in range(count):
            self.winch.apply_torque(torque, p.min_cable_length, p.cable_length)
            self.rig.step(lambda *_: wrench, [p.quad_drag] * 3, p, wind)

    def read(self) -> Blocks:
        quad = self.rig.airframe.read()
        position, velocity = self.rig.cable.read()
        cable = np.subtract(position, quad.position)
        parting = np.subtract(velocity, quad.velocity)
        length = max(math.hypot(*cable), 1e-12)
        direction = cable / length
        rate = float(direction @ parting)
        paid_out, paying = self.winch.read()
        angles = zip(pb.getEulerFromQuaternion(quad.quaternion), self._before, strict=True)
        return {
            "load_position": position,
            "cable_direction": direction.tolist(),
            "attitude": [before + math.remainder(angle - before, math.tau) for angle, before in angles],
            "load_velocity": velocity,
            "swing_rate": (_cross(direction.tolist(), parting) / length).tolist(),
            "body_rates": quad.body_rates,
            "cable_length": [length],
            "cable_rate": [rate],
            "slack": [paid_out - length],
            "slack_rate": [paying - rate],
        }


def _cross(a: Vector, b: np.ndarray) -> np.ndarray:
    """`np.cross` takes ten times as long."""
    return np.array([[0, -a[2], a[1]], [a[2], 0, -a[0]], [-a[1], a[0], 0]]) @ b
