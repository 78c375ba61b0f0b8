"""A vehicle's bodies and cables, with their shapes. Contact, conduct and pictures loop over them.

A vehicle describes them with CasADi expressions. A snapshot holds the same classes with numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout

AIRFRAME, LOAD, GRIPPER = range(3)
NO_SUPPORT = -1e9  # m


@dataclass(frozen=True, eq=False)
class Airframe:
    """A drone. It collides as an upright cylinder, however it is tilted.

    Args:
        position: Of its centre, in m.
        velocity: Of its centre, in m/s.
        rotation: The matrix from its frame to the world's, for pictures.
        radius: Of the cylinder, in m.
        half_height: Of the cylinder, in m.
    """

    position: Any
    velocity: Any
    rotation: Any
    radius: Any
    half_height: Any


@dataclass(frozen=True, eq=False)
class Load:
    """A sphere.

    Args:
        position: Of its centre, in m.
        velocity: Of its centre, in m/s.
        radius: In m.
        thrown: Whether it is meant to hit the floor, which is then no collision.
    """

    position: Any
    velocity: Any
    radius: Any
    thrown: bool = False


@dataclass(frozen=True, eq=False)
class Gripper:
    """A cable's end that can let go of the load. To obstacles it is as thin as the cable.

    Args:
        position: In m.
        velocity: In m/s.
        radius: The distance that it must keep from a solid room, in m.
    """

    position: Any
    velocity: Any
    radius: Any


@dataclass(frozen=True, eq=False)
class Cable:
    """It collides as the straight line between the centres of two bodies, even while it is slack.

    Args:
        start: The name of the body that it hangs from.
        end: The name of the body that it carries.
        length: Its full length in m, if it can go slack.
    """

    start: str
    end: str
    length: Any = 0.0


Body = Airframe | Load | Gripper
Part = Body | Cable


class BodyRecord(TypedRecord):
    """A body in compiled code: an upright cylinder, widened in all directions by `radius`."""

    position: Annotated[Array, 3]  # m
    velocity: Annotated[Array, 3]  # m/s
    girth: float  # m, the cylinder's radius
    half_height: float  # m
    radius: float  # m
    kind: float  # AIRFRAME, LOAD or GRIPPER
    support: float  # m, the height of a surface that it may touch, or NO_SUPPORT


class CableRecord(TypedRecord):
    start: float  # the index of a body
    end: float
    length: float  # m, or 0 if it cannot go slack


class Geometry(TypedRecord):
    """A vehicle's parts in compiled code. It holds only floats, so that a CasADi function can fill it."""

    bodies: Annotated[RecordArray[BodyRecord], "n_bodies"]
    cables: Annotated[RecordArray[CableRecord], "n_cables"]


BODY = Layout(**{name: shape for name, _, shape in BodyRecord.fields()})
CABLE = Layout(**{name: shape for name, _, shape in CableRecord.fields()})


def bodies_of(parts: Mapping[str, Part]) -> dict[str, Body]:
    return {name: part for name, part in parts.items() if not isinstance(part, Cable)}


def cables_of(parts: Mapping[str, Part]) -> dict[str, Cable]:
    return {name: part for name, part in parts.items() if isinstance(part, Cable)}


def check_geometry(parts: Mapping[str, Part], vehicle: str) -> None:
    """Raise a ConfigError unless `parts`, of the vehicle of this name, are bodies and cables that join them."""
    for name, part in parts.items():
        if not isinstance(part, Part):
            raise ConfigError(
                f"{vehicle}'s `geometry` gives {name!r} the type {type(part).__name__}. "
                "A part is an Airframe, a Load, a Gripper or a Cable."
            )
    bodies = bodies_of(parts)
    if not bodies:
        raise ConfigError(f"{vehicle}'s `geometry` has no body.")
    for name, cable in cables_of(parts).items():
        if unknown := {cable.start, cable.end} - bodies.keys():
            raise ConfigError(
                f"{vehicle}'s cable {name!r} ends at {unknown.pop()!r}, and its bodies are {', '.join(bodies)}."
            )


def geometry_type(parts: Mapping[str, Part]) -> np.dtype:
    return Geometry.dtype(n_bodies=len(bodies_of(parts)), n_cables=len(cables_of(parts)))


def pack_geometry(parts: Mapping[str, Part]) -> ca.SX:
    """The numbers of a `Geometry`, as a column."""
    bodies = bodies_of(parts)
    names = list(bodies)
    rows = [_pack_body(body) for body in bodies.values()]
    for cable in cables_of(parts).values():
        rows.append(
            CABLE.join(start=names.index(cable.start), end=names.index(cable.end), length=cable.length)
        )
    return ca.vertcat(*rows)


def _pack_body(body: Body) -> ca.SX:
    fields = {"position": body.position, "velocity": body.velocity, "support": NO_SUPPORT}
    if isinstance(body, Airframe):
        return BODY.join(**fields, kind=AIRFRAME, girth=body.radius, half_height=body.half_height)
    if isinstance(body, Gripper):
        return BODY.join(**fields, kind=GRIPPER, radius=body.radius)
    if body.thrown:
        fields["support"] = 0.0
    return BODY.join(**fields, kind=LOAD, radius=body.radius)
