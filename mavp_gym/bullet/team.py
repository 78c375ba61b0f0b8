"""A team as several of the Crazyflie's models. Each carries its share of the load, and those are pinned together."""

from types import SimpleNamespace
from typing import ClassVar

from mavp_gym.bullet.client import pybullet as pb
from mavp_gym.bullet.crazyflie import CrazyflieDrone
from mavp_gym.bullet.drone import Blocks, Drone, actuators
from mavp_gym.bullet.rig import BASE, Vector, pin
from mavp_gym.layout import Layout
from mavp_gym.vehicles.base import Parts
from mavp_gym.vehicles.team import Team, TeamOfFour, TeamOfThree, TeamOfTwo, share_of

# For each block of a team's state and memory, the block of one drone's that it repeats.
STATE = {"drone_positions": "quad_position", "drone_velocities": "quad_velocity", "autopilots": "autopilot"}
MEMORY = {"yaws": "yaw", "yaw_rates": "yaw_rate"}


class TeamDrones(Drone):
    vehicle: ClassVar[type[Team]]
    max_step = CrazyflieDrone.max_step

    def __init_subclass__(cls) -> None:
        cls.memory = Layout(**dict.fromkeys(MEMORY, cls.vehicle.n_drones))

    def __init__(self, client: int) -> None:
        self._drones = [CrazyflieDrone(client) for _ in range(self.vehicle.n_drones)]
        first, *others = self._drones
        self.rig = first.rig
        for other in others:
            pin(client, other.rig.cable.id, BASE, self.rig.cable.id)

    def build(self) -> None:
        count = len(self._drones)
        for drone in self._drones:
            drone.p = share_of(self.p, count)
            drone.p.load_drag /= count
            drone.p.load_linear_drag /= count
            drone.build()

    def _own(self, blocks: Parts, names: dict[str, str], index: int) -> Blocks:
        own = {}
        for plural, name in names.items():
            values = getattr(blocks, plural)
            size = len(values) // len(self._drones)
            own[name] = values[size * index : size * (index + 1)]
        return own

    def place(self, x: Parts, memory: Parts) -> None:
        self._lengths = x.cable_lengths
        for i, drone in enumerate(self._drones):
            own = self._own(x, STATE, i) | {
                "load_position": x.load_position,
                "load_velocity": x.load_velocity,
            }
            drone.p.cable_length = x.cable_lengths[i]
            drone.place(SimpleNamespace(**own), SimpleNamespace(**self._own(memory, MEMORY, i)))

    def fly(self, action: Vector, wind: Vector, step: float, count: int) -> None:
        commands = actuators(self.vehicle)(action, self.p)
        autopilots = [
            drone.take_command(commands[3 * i : 3 * i + 3], step) for i, drone in enumerate(self._drones)
        ]
        for _ in range(count):
            for drone, autopilot in zip(self._drones, autopilots, strict=True):
                p = drone.p
                drone.rig.apply_forces(autopilot, [p.quad_drag] * 3, p, wind, p.load_linear_drag)
            pb.stepSimulation(self.rig.client)

    def read(self) -> Blocks:
        drones = [drone.read() for drone in self._drones]
        blocks: Blocks = {name: drones[0][name] for name in ("load_position", "load_velocity")}
        for plural, name in (STATE | MEMORY).items():
            blocks[plural] = [value for drone in drones for value in drone[name]]
        return blocks | {"cable_lengths": self._lengths}


class TwoDrones(TeamDrones):
    vehicle = TeamOfTwo


class ThreeDrones(TeamDrones):
    vehicle = TeamOfThree


class FourDrones(TeamDrones):
    vehicle = TeamOfFour
