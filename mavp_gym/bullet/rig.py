"""The bodies and constraints that Bullet integrates: an airframe, a load, and a cable between them.

The load carries an almost weightless telescopic rod, whose far end is pinned to the airframe's centre. A stop
keeps the rod from growing past the cable's length, and nothing keeps it from shrinking: a cable that can go slack.
PyBullet's functions take their arguments by position where speed matters, as keywords cost it microseconds.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.client import silence
from mavp_gym.vehicles.base import GRAVITY, Parts

Vector = Sequence[float]
# From the airframe's rotation matrix (by rows), velocity and body rates: thrust, and moments about its axes.
Autopilot = Callable[[Vector, Vector, Vector], tuple[float, Vector]]

ORIGIN = (0.0, 0.0, 0.0)
NO_ROTATION = (0.0, 0.0, 0.0, 1.0)
Z = (0.0, 0.0, 1.0)
BASE = -1
WEIGHTLESS = 1e-6  # the rod's mass as a share of the load's, and the load's inertia in m^2 times its mass
STRENGTH = 2e4  # m/s^2 that a stop can give the load: enough to halt 40 m/s within a step
UNLIMITED = 1e12


def quaternion_along(direction: Vector) -> Vector:
    """Bullet's quaternion (x, y, z, w) that turns the z axis along a vector."""
    x, y, z = direction
    half = (-y, x, 0.0, math.hypot(x, y, z) + z)
    size = math.hypot(*half)
    return [part / size for part in half] if size > 1e-12 else (1.0, 0.0, 0.0, 0.0)


def pin(client: int, body: int, link: int, other: int) -> None:
    """Hold the centre of one of a body's links on that of another body's base. Both turn freely."""
    joint = pb.createConstraint(
        body, link, other, BASE, pb.JOINT_POINT2POINT, ORIGIN, ORIGIN, ORIGIN, physicsClientId=client
    )
    pb.changeConstraint(joint, maxForce=UNLIMITED, physicsClientId=client)


def _create(client: int, mass: float, joints: Sequence[int] = (), shape: int = -1) -> int:
    """A chain of links that slide along z or turn about it, without Bullet's default damping and speed limit."""
    count = len(joints)
    body = pb.createMultiBody(
        mass,
        shape,
        linkMasses=[1.0] * count,
        linkCollisionShapeIndices=[-1] * count,
        linkVisualShapeIndices=[-1] * count,
        linkPositions=[ORIGIN] * count,
        linkOrientations=[NO_ROTATION] * count,
        linkInertialFramePositions=[ORIGIN] * count,
        linkInertialFrameOrientations=[NO_ROTATION] * count,
        linkParentIndices=list(range(count)),
        linkJointTypes=list(joints),
        linkJointAxis=[Z] * count,
        physicsClientId=client,
    )
    pb.changeDynamics(
        body, BASE, linearDamping=0, angularDamping=0, maxJointVelocity=UNLIMITED, physicsClientId=client
    )
    return body


class Body:
    def __init__(self, client: int, joints: Sequence[int] = (), shape: int = -1) -> None:
        """Without a collision `shape` it touches nothing."""
        self.client = client
        self.id = _create(client, 1.0, joints, shape)

    def set_mass(self, mass: float, inertia: Vector | None = None, link: int = BASE) -> None:
        """Without `inertia` it is a point mass."""
        diagonal = [WEIGHTLESS * mass] * 3 if inertia is None else list(inertia)
        pb.changeDynamics(self.id, link, mass=mass, physicsClientId=self.client)
        pb.changeDynamics(self.id, link, localInertiaDiagonal=diagonal, physicsClientId=self.client)

    def _place(self, position: Vector, velocity: Vector, turn: Vector, spin: Vector = ORIGIN) -> None:
        pb.resetBasePositionAndOrientation(self.id, position, turn, self.client)
        pb.resetBaseVelocity(self.id, velocity, spin, self.client)


class Pose(NamedTuple):
    position: Vector
    velocity: Vector
    quaternion: Vector  # x, y, z, w
    rotation: Vector  # the matrix, by rows
    body_rates: Vector


class Airframe(Body):
    def place(self, position: Vector, velocity: Vector, quaternion: Vector, body_rates: Vector) -> None:
        self._place(position, velocity, quaternion, pb.rotateVector(quaternion, body_rates))

    def read(self) -> Pose:
        position, quaternion = pb.getBasePositionAndOrientation(self.id, self.client)
        velocity, (x, y, z) = pb.getBaseVelocity(self.id, self.client)
        r = pb.getMatrixFromQuaternion(quaternion)
        rates = (
            r[0] * x + r[3] * y + r[6] * z,
            r[1] * x + r[4] * y + r[7] * z,
            r[2] * x + r[5] * y + r[8] * z,
        )
        return Pose(position, velocity, quaternion, r, rates)

    def apply_forces(self, autopilot: Autopilot, drag: Vector, wind: Vector) -> None:
        """Apply the rotors' force and torque, and linear drag on each of the world's axes, for one step."""
        position, velocity, _, r, rates = self.read()
        thrust, (x, y, z) = autopilot(r, velocity, rates)
        force = (
            thrust * r[2] - drag[0] * (velocity[0] - wind[0]),
            thrust * r[5] - drag[1] * (velocity[1] - wind[1]),
            thrust * r[8] - drag[2] * velocity[2],
        )
        torque = (
            r[0] * x + r[1] * y + r[2] * z,
            r[3] * x + r[4] * y + r[5] * z,
            r[6] * x + r[7] * y + r[8] * z,
        )
        pb.applyExternalForce(self.id, BASE, force, position, pb.WORLD_FRAME, self.client)
        pb.applyExternalTorque(self.id, BASE, torque, pb.WORLD_FRAME, self.client)


class Ball(Body):
    """A load, which the air drags."""

    def place(self, position: Vector, velocity: Vector) -> None:
        self._place(position, velocity, NO_ROTATION)

    def read(self) -> tuple[Vector, Vector]:
        """Position and velocity."""
        return (
            pb.getBasePositionAndOrientation(self.id, self.client)[0],
            pb.getBaseVelocity(self.id, self.client)[0],
        )

    def apply_drag(self, drag: float, wind: Vector, linear_drag: float = 0.0) -> None:
        if drag or linear_drag:
            position, (x, y, z) = self.read()
            x, y = x - wind[0], y - wind[1]
            scale = -drag * math.hypot(x, y, z) - linear_drag
            force = (scale * x, scale * y, scale * z)
            pb.applyExternalForce(self.id, BASE, force, position, pb.WORLD_FRAME, self.client)


class Stop:
    """A limit on one side of a joint's travel, which halts it without a bounce.

    Bullet's own limits act only once they are passed, and then throw the joint back. A motor looks ahead, but
    pushes both ways. So a constant force cancels all that the motor can give in one direction.
    """

    def __init__(self, client: int, body: int, joint: int) -> None:
        self._client = client
        self._joint = (body, joint)
        self._bias = 0.0

    def set(self, limit: float, strength: float) -> None:
        """An upper limit if `strength`, the greatest force, is positive, and otherwise a lower one."""
        self._bias = strength / 2
        self._command(pb.POSITION_CONTROL, limit, abs(self._bias))

    def apply(self, drive: float = 0.0) -> None:
        """Call before each step, with any other force on the joint."""
        self._command(pb.TORQUE_CONTROL, 0.0, drive - self._bias)

    def _command(self, mode: int, target: float, force: float) -> None:
        # With both gains at 1, and no speed limit, the motor aims to be on target after one step.
        pb.setJointMotorControl2(*self._joint, mode, target, 0.0, force, 1.0, 1.0, -1.0, self._client)


class Cable(Ball):
    """The load and its rod, which has one sliding joint; or two, of which a winch drives the second."""

    def __init__(self, airframe: Airframe, joints: int) -> None:
        super().__init__(airframe.client, [pb.JOINT_PRISMATIC] * joints)
        self._joints = joints
        self.stop = Stop(self.client, self.id, 0)
        pin(self.client, self.id, joints - 1, airframe.id)

    def set_load_mass(self, mass: float) -> None:
        self.mass = mass
        self.set_mass(mass)
        for link in range(self._joints):
            self.set_mass(WEIGHTLESS * mass, link=link)

    def place_load(self, anchor: Vector, position: Vector, velocity: Vector, paid_out: float = 0.0) -> None:
        """Put the load in place, and the rod from it to `anchor`. `paid_out` is the second joint's share."""
        rod = (anchor[0] - position[0], anchor[1] - position[1], anchor[2] - position[2])
        self._place(position, velocity, quaternion_along(rod))
        pb.resetJointState(self.id, 0, math.hypot(*rod) - paid_out, 0.0, self.client)


class Winch:
    """A drum with its own inertia, geared to the cable's second joint, with a stop at either end of its travel."""

    def __init__(self, cable: Cable) -> None:
        self._cable = cable
        self._client = cable.client
        self._radius = 1.0
        self.id = _create(self._client, 0.0, [pb.JOINT_REVOLUTE])
        self._gear = pb.createConstraint(
            cable.id, 1, self.id, 0, pb.JOINT_GEAR, Z, ORIGIN, ORIGIN, physicsClientId=self._client
        )
        # Every joint begins with a motor that brakes it.
        pb.setJointMotorControl2(cable.id, 1, pb.VELOCITY_CONTROL, force=0, physicsClientId=self._client)
        self._stop = Stop(self._client, self.id, 0)

    def build(self, radius: float, inertia: float) -> None:
        self._radius = radius
        self._inertia = inertia
        pb.changeDynamics(self.id, 0, localInertiaDiagonal=[inertia] * 3, physicsClientId=self._client)
        pb.changeConstraint(self._gear, gearRatio=-radius, maxForce=UNLIMITED, physicsClientId=self._client)

    def place(self, length: float, rate: float) -> None:
        pb.resetJointState(self._cable.id, 1, length, rate, self._client)
        pb.resetJointState(self.id, 0, length / self._radius, rate / self._radius, self._client)

    def read(self) -> Vector:
        """The length of cable that is paid out, and its rate."""
        return pb.getJointState(self._cable.id, 1, self._client)[:2]

    def apply_torque(self, torque: float, shortest: float, longest: float) -> None:
        """Call before each step. Only the nearer stop is set: two on one axis leave the solver no unique answer."""
        strength = STRENGTH * (self._cable.mass * self._radius + self._inertia / self._radius)
        if self.read()[0] > (shortest + longest) / 2:
            self._stop.set(longest / self._radius, strength)
        else:
            self._stop.set(shortest / self._radius, -strength)
        self._stop.apply(torque)


class Rig:
    """One vehicle in an empty world."""

    def __init__(self, client: int, winch: bool = False) -> None:
        self.client = client
        pb.setGravity(0, 0, -GRAVITY, client)
        with silence():
            # Beside a weightless rod only a direct solver converges, and it can close a gap in one step.
            pb.setPhysicsEngineParameter(
                constraintSolverType=pb.CONSTRAINT_SOLVER_LCP_DANTZIG,
                globalCFM=0,
                erp=1,
                minimumSolverIslandSize=1024,
                physicsClientId=client,
            )
        self.airframe = Airframe(client)
        self.cable = Cable(self.airframe, 1 + winch)

    def set_time_step(self, step: float, slack_limit: float) -> None:
        """Set the time step. Bullet keeps a motor's strength as an impulse, so the stop is set with it."""
        pb.setTimeStep(step, self.client)
        self.cable.stop.set(slack_limit, STRENGTH * self.cable.mass)

    def step(
        self, autopilot: Autopilot, quad_drag: Vector, p: Parts, wind: Vector, load_linear_drag: float = 0.0
    ) -> None:
        self.apply_forces(autopilot, quad_drag, p, wind, load_linear_drag)
        pb.stepSimulation(self.client)

    def apply_forces(
        self, autopilot: Autopilot, quad_drag: Vector, p: Parts, wind: Vector, load_linear_drag: float
    ) -> None:
        self.airframe.apply_forces(autopilot, quad_drag, wind)
        self.cable.apply_drag(p.load_drag, wind, load_linear_drag)
        self.cable.stop.apply()
