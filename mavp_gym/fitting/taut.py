"""The equations that a fit uses for a vehicle whose cables can go slack."""

import functools
from types import SimpleNamespace
from typing import Any

import casadi as ca

from mavp_gym.layout import Layout
from mavp_gym.vehicles.attitude import AttitudeQuadrotor
from mavp_gym.vehicles.base import Expr, Parts, Vehicle
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.vehicles.taut import keep_cable_length
from mavp_gym.vehicles.team import Team, team_of


class _TautTeam(Team):
    """Each cable is a rod of its present span, so the state needs no lengths."""

    step = Vehicle.step

    def rate(self, x: Parts, u: Expr, p: Parts, air: Expr) -> Expr:
        return self.taut_rate(SimpleNamespace(**vars(x), cable_lengths=self.spans(x)), u, p, air)

    def rest(self, p: Parts, position: Expr, direction: Expr) -> Expr:
        team = team_of(self.n_drones)()
        blocks = vars(team.state.split(team.rest(p, position, direction)))
        return self.state.join(**{name: blocks[name] for name in self.state})

    def project(self, before: Parts, after: Expr, p: Parts) -> Expr:
        """One cable after another. The little that this leaves is undone in the next steps."""
        for index, old in enumerate(each_drone(self, before)):
            change = keep_cable_length(old, each_drone(self, self.state.split(after))[index], p)
            own = ca.DM.eye(self.n_drones)[:, index]
            after += self.state.join(
                drone_positions=ca.kron(own, change["quad_position"]),
                drone_velocities=ca.kron(own, change["quad_velocity"]),
                load_position=change["load_position"],
                load_velocity=change["load_velocity"],
            )
        return after


def each_drone(vehicle: Vehicle, x: Parts) -> list[Parts]:
    """The state as each drone would have it, if it carried the load alone."""
    if not isinstance(vehicle, Team):
        return [x]
    load = {"load_position": x.load_position, "load_velocity": x.load_velocity}
    return [SimpleNamespace(**vars(drone), **load) for drone in vehicle.drones(x)]


@functools.cache
def with_taut_cable(kind: type[Vehicle]) -> type[Vehicle]:
    """Only the parts of a flight in which the load hangs are fitted, and a switch there would mislead the filter."""
    name = f"Taut{kind.__name__}"
    if issubclass(kind, Team):
        blocks = {name: block for name, block in kind.state.declared.items() if name != "cable_lengths"}
        return type(name, (_TautTeam, kind), {"state": Layout(**blocks)})
    if not issubclass(kind, Quadrotor):
        return kind
    rigid: dict[str, Any] = {
        name: getattr(AttitudeQuadrotor, name) for name in ("state", "max_step", "step", "project", "rest")
    }
    return type(name, (kind,), rigid | {"rate": kind.taut_rate})
