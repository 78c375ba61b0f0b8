"""A vehicle's bodies and cables, with their shapes. Contact, conduct and pictures loop over them.

A vehicle describes them with CasADi expressions. A snapshot holds the same classes with numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from mavp_gym.compiled.records import Record
from mavp_gym.errors import ConfigError
from mavp_gym.layout import SCALAR, Layout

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

# A body in compiled code: an upright cylinder of `girth` and `half_height`, widened in all directions by `radius`.
BODY = Layout(
    position=3,
    velocity=3,
    girth=SCALAR,
    half_height=SCALAR,
    radius=SCALAR,
    kind=SCALAR,  # AIRFRAME, LOAD or GRIPPER
    support=SCALAR,  # the height of a surface that it may touch, or NO_SUPPORT
)
CABLE = Layout(start=SCALAR, end=SCALAR, length=SCALAR)  # its ends are indices of bodies


class Geometry(Record):
    """A vehicle's `bodies` and `cables` in compiled code: `geometry_layout`."""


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


def geometry_layout(parts: Mapping[str, Part]) -> Layout:
    return Layout(bodies=(len(bodies_of(parts)), BODY), cables=(len(cables_of(parts)), CABLE))


def pack_geometry(parts: Mapping[str, Part]) -> ca.SX:
    """The flat vector of `geometry_layout`."""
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
