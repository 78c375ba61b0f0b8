"""The config keys of `MAVPTeam-v0`, and the checks that a team can do the job."""

import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym.formats.schema import Extent, Section
from mavp_gym.tasks.delivery import DeliveryConfig
from mavp_gym.vehicles.team import TeamConfig, stations, team_of
from mavp_gym.world.config import Box, Spread
from mavp_gym.world.passage import require_passage

LEAST_GAP = 0.02  # m that must be left on each side of a drone, in the opening and in the resting formation
TeamSize = Annotated[int, Field(ge=2, le=4)]


class Wall(Section):
    """It stands across the room at x = 0, and its opening reaches from the floor to the ceiling."""

    opening: Extent = 0.55  # the width of the opening in the wall, in m
    thickness: Extent = 0.1  # the wall's thickness, in m
    # each episode shifts the wall in x, and its opening in y, by up to this much
    jitter: tuple[Spread, Spread] = (0.5, 1.0)

    def halves(self, room: tuple[float, float, float]) -> dict[str, Box]:
        """As boxes, which reach beyond the room's sides so that no shift leaves a gap there."""
        _, width, height = room
        return {
            f"the wall's {name} half": Box(
                center=(0, side * (self.opening + width) / 2, height / 2),
                size=(self.thickness, width, height),
                jitter=(*self.jitter, 0),
            )
            for name, side in (("south", -1), ("north", 1))
        }


class TeamDeliveryConfig(DeliveryConfig):
    """`start` is the mean of the drones' positions, and `goal` is the load's."""

    n_drones: TeamSize = 3  # the number of drones, each with a cable to the load
    vehicle: TeamConfig  # type: ignore[assignment]
    wall: Wall | None = Wall()  # null for none

    def least(self, parameter: str) -> float:
        """The least that an episode may draw for one of the vehicle's numbers."""
        return 2 * getattr(self.vehicle, parameter) - self.largest(parameter)

    def _formations(self) -> list[np.ndarray]:
        """The drones' resting places relative to the load (n x 3), with the shortest cables and the longest."""
        angle = math.radians(self.vehicle.formation_deg)
        directions = math.sin(angle) * stations(self.n_drones) + [0.0, 0.0, math.cos(angle)]
        return [length * directions for length in (self.least("cable_length"), self.largest("cable_length"))]

    def require_hanging_inside(self, name: str, point: Any) -> None:
        self.require_inside(name, point)
        formation = self._formations()[-1]
        load = np.array(point) - formation.mean(axis=0)
        for place in formation:
            self.require_hull_inside(f"{name} {[float(part) for part in point]}", load + place, load)

    def require_goal_inside(self, goal: Any) -> None:
        self.require_inside("goal", goal)
        for place in np.concatenate(self._formations()):
            self.require_hull_inside(f"goal {[float(part) for part in goal]}", place + goal, goal)

    @pydantic.model_validator(mode="after")
    def _can_lift(self) -> Self:
        """As for a single drone, `max_thrust` must hold the height at full pitch and roll."""
        heaviest = self.vehicle.model_copy(
            update={name: self.largest(name) for name in ("quad_mass", "load_mass", "formation_deg")}
        )
        thrust = float(team_of(self.n_drones)().resting_trim(heaviest)[0][2])
        needed = thrust / math.cos(math.radians(self.largest("max_tilt_deg"))) ** 2
        if needed > self.least("max_thrust"):
            raise ValueError(
                f"{self.n_drones} drones cannot lift this load: with a load_mass of up to {heaviest.load_mass:.3g} kg "
                f"each needs {needed:.3g} N at full tilt, and max_thrust is {self.least('max_thrust'):g} N"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _rests_apart(self) -> Self:
        radius = self.least("cable_length") * math.sin(math.radians(self.least("formation_deg")))
        apart = 2 * radius * math.sin(math.pi / self.n_drones)
        if apart < 2 * (self.largest("quad_radius") + LEAST_GAP):
            raise ValueError(
                f"the drones would rest only {apart:.2g} m apart, and each is {2 * self.largest('quad_radius'):g} m "
                "wide: raise vehicle.formation_deg or vehicle.cable_length"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _can_pass(self) -> Self:
        """In single file a team is as wide as its widest body."""
        radius = max(self.largest("quad_radius"), self.largest("load_radius")) + LEAST_GAP
        require_passage(self, self.start, self.goal, radius, self.goal_radius, walls_alone=True)
        if self.wall is None:
            return self
        if self.wall.opening < 2 * radius:
            raise ValueError(
                f"the team cannot pass the opening: wall.opening is {self.wall.opening:g} m, "
                f"and even in single file it needs {2 * radius:.3g} m"
            )
        if self.wall.jitter[1] + self.wall.opening / 2 > self.room[1] / 2:
            raise ValueError(
                f"wall.opening and wall.jitter put the opening outside the room's width, {self.room[1]:g} m"
            )
        if self.wall.jitter[0] + self.wall.thickness / 2 > self.room[0] / 2:
            raise ValueError(
                f"wall.jitter puts the wall beyond the end of the room, which is {self.room[0]:g} m long"
            )
        if self.furniture or self.walkers:  # which may stand in the opening
            scene = self.model_copy(update={"boxes": self.boxes | self.wall.halves(self.room)})
            require_passage(scene, self.start, self.goal, radius, self.goal_radius, walls_alone=True)
        return self

    @property
    def obstacle_keys(self) -> list[str]:
        return super().obstacle_keys + (["wall"] if self.wall else [])
