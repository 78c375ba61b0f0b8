"""The Bebop as a rigid body, flown by feedback loops whose gains are fitted to its identified step responses."""

import functools
import math

import numpy as np
import scipy.linalg

from mavp_gym.bullet.attitude import YAW, Loop, euler_angles
from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.drone import Blocks, Drone
from mavp_gym.bullet.rig import Vector
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import GRAVITY, Parts
from mavp_gym.vehicles.bebop import AUTOPILOT_A, AUTOPILOT_B, AUTOPILOT_C

# Least-squares fits to the first 1.5 s of the identified responses, given the rotors' lag.
PITCH, ROLL = Loop(0.921, 57.7, 12.6), Loop(0.923, 54.0, 12.3)
CLIMB_GAIN = 2.93  # 1/s
CLIMB_SMOOTHING = 0.117  # s
ROTOR_LAG = 0.03  # s

A = AUTOPILOT_A.full()
B = AUTOPILOT_B.full()
ATTITUDE = AUTOPILOT_C.full()[:2]
# The change of the `autopilot` block that moves its pitch or roll by one, and leaves their rates alone.
CORRECTION = np.linalg.pinv(np.vstack([ATTITUDE, ATTITUDE @ A]))[:, :2]


@functools.lru_cache(maxsize=64)
def _transition(duration: float) -> np.ndarray:
    """From the `autopilot` block and a command, to that block after `duration`."""
    system = np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))])
    return scipy.linalg.expm(duration * system)[: len(A)]


class BebopDrone(Drone):
    """The `autopilot` block moves nothing here. It is an estimate from the commands and the measured attitude."""

    memory = Layout(yaw=1, body_rates=3, rotors=4, climb=1)
    max_step = 1 / 160

    def place(self, x: Parts, memory: Parts) -> None:
        self._estimate = x.autopilot
        # Thrust beyond the weight, and three moments; and the vertical acceleration that the loop asks for.
        self._rotors = memory.rotors
        (self._climb,) = memory.climb
        pitch, roll = (ATTITUDE @ x.autopilot).tolist()
        quaternion = pb.getQuaternionFromEuler((roll, pitch, *memory.yaw))
        self.rig.airframe.place(x.quad_position, x.quad_velocity, quaternion, memory.body_rates)
        self.rig.cable.place_load(x.quad_position, x.load_position, x.load_velocity)

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        p = self.p
        tilt = math.radians(self.p.max_tilt_deg)
        self._command = action[0] * tilt, action[1] * tilt, action[2] * p.max_climb_rate
        self._rotor_gain = -math.expm1(-step / ROTOR_LAG)
        self._smooth = -math.expm1(-step / CLIMB_SMOOTHING)
        self._estimate = _transition(step * count) @ [*self._estimate, *self._command]
        drag = p.quad_drag, p.quad_drag, 0.0  # the identified climb response contains the vertical drag
        self.rig.set_time_step(step, p.cable_length)
        for _ in range(count):
            self.rig.step(self._autopilot, drag, p, wind)

    def _autopilot(self, r: Vector, velocity: Vector, rates: Vector) -> tuple[float, Vector]:
        roll, pitch, yaw = euler_angles(r)
        to_pitch, to_roll, to_climb = self._command
        p = self.p
        inertia = self._inertia
        gain = self._rotor_gain
        self._climb += self._smooth * (CLIMB_GAIN * (to_climb - velocity[2]) - self._climb)
        mass = p.quad_mass + p.load_mass
        thrust = min(max(mass * (GRAVITY + self._climb) / max(r[8], 0.5), 0.0), p.max_thrust)
        lift, x, y, z = self._rotors
        lift += gain * (thrust - mass * GRAVITY - lift)
        x += gain * (inertia[0] * ROLL.acceleration(to_roll, roll, rates[0]) - x)
        y += gain * (inertia[1] * PITCH.acceleration(to_pitch, pitch, rates[1]) - y)
        z += gain * (inertia[2] * YAW.acceleration(0.0, yaw, rates[2]) - z)
        self._rotors = lift, x, y, z
        return mass * GRAVITY + lift, (x, y, z)

    def read(self) -> Blocks:
        quad = self.rig.airframe.read()
        roll, pitch, yaw = euler_angles(quad.rotation)
        estimate = self._estimate + CORRECTION @ ((pitch, roll) - ATTITUDE @ self._estimate)
        return self.bodies(quad) | {
            "autopilot": estimate.tolist(),
            "yaw": [yaw],
            "body_rates": quad.body_rates,
            "rotors": self._rotors,
            "climb": [self._climb],
        }
