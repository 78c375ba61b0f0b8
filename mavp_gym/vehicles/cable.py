"""A point load on cables that can go slack, and on a surface with Coulomb friction.

Each cable hangs from a drone of its own, and pulls only at its full length. Snaps and landings do not bounce.
A vehicle decides `is_taut` before each integration step, integrates `accelerations`, and then calls `constrain`.

Accelerations, positions and velocities are all corrected in one way: by the change that meets the constraints
with the least mass-weighted square (Gauss's principle). So momentum is conserved, and no impact adds energy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from mavp_gym.vehicles.base import Expr

# m from full length or from a surface, and m/s away from it, within which that constraint counts as met
TOLERANCE = 1e-5
CLEARLY_SLACK = 0.02  # m; a cable with less slack at the end of a step may have pulled during it


class Particle(NamedTuple):
    position: Expr  # m
    velocity: Expr  # m/s
    mass: Expr  # kg


class Tether(NamedTuple):
    """A cable, and the drone that it hangs from."""

    drone: Particle
    length: Expr  # m


class Surface(NamedTuple):
    """A horizontal plane under the load."""

    height: Expr  # m, of the load's centre when it rests there
    friction: Expr  # Coulomb's coefficient, both static and sliding


class Constrained(NamedTuple):
    load: Particle
    drones: list[Particle]
    touchdown_speed: Expr  # m/s, of the load as it met the surface in this step, or 0


def is_taut(load: Particle, tether: Tether) -> Expr:
    """Whether the cable is at full length, and its ends are not closing."""
    span = load.position - tether.drone.position
    parting = ca.dot(span, load.velocity - tether.drone.velocity)
    return (ca.norm_2(span) > tether.length - TOLERANCE) * (parting > -TOLERANCE * tether.length)


def is_resting(load: Particle, surface: Surface) -> Expr:
    """Whether the load is on the surface. It may be sliding."""
    return (load.position[2] < surface.height + TOLERANCE) * (ca.fabs(load.velocity[2]) < TOLERANCE)


def accelerations(
    load: Particle,
    tethers: Sequence[Tether],
    taut: Sequence[Expr],
    load_free: Expr,
    drones_free: Sequence[Expr],
    rigid: bool = False,
) -> tuple[Expr, list[Expr]]:
    """The load's and the drones' accelerations in the air, under tensions that are never negative.

    Args:
        load: What hangs on the cables.
        tethers: The cables and their drones.
        taut: For each cable, 1 if it may pull, and otherwise 0.
        load_free: The load's acceleration without the cables, in m/s^2.
        drones_free: Each drone's, likewise.
        rigid: Whether taut cables may push too, as rods do. The result is then smooth, as solvers need it.
    """
    limits = []
    for tether, may_pull, free in zip(tethers, taut, drones_free, strict=True):
        span = load.position - tether.drone.position
        # The second derivative of |span|^2 must not be positive.
        bound = ca.dot(span, free) - ca.sumsqr(load.velocity - tether.drone.velocity)
        limits.append(_Limit(span, bound, (ca.sumsqr(span) + 1e-12) / tether.drone.mass, may_pull))
    solution = (
        _solve_active(load_free, load.mass, limits, taut) if rigid else _solve(load_free, load.mass, limits)
    )
    drones = [
        free + pull / tether.drone.mass * limit.direction
        for tether, free, limit, pull in zip(tethers, drones_free, limits, solution.pulls, strict=True)
    ]
    return solution.load, drones


def constrain(
    before: Particle, load: Particle, tethers: Sequence[Tether], surface: Surface | None = None
) -> Constrained:
    """The bodies after an integration step, with no cable too long and the load not below the surface.

    Args:
        before: The load at the start of the step.
        load: The load at its end.
        tethers: The cables, with their drones at its end.
        surface: What is under the load, if anything.
    """
    lengths = []
    for tether in tethers:
        span = load.position - tether.drone.position
        direction = span / ca.sqrt(ca.sumsqr(span) + 1e-18)
        bound = ca.dot(direction, tether.drone.position) + tether.length
        lengths.append(_Limit(direction, bound, 1 / tether.drone.mass, 1))
    moved = _solve(load.position, load.mass, lengths)
    touching = 0
    touchdown_speed = 0
    if surface is not None:
        touching = moved.load[2] < surface.height
        stuck = ca.vertcat(before.position[:2], surface.height)
        supported = _solve_on_surface(load.position, load.mass, lengths, stuck, surface.friction)
        moved = _blend(moved, supported, touching)
        touchdown_speed = touching * (1 - is_resting(before, surface)) * _speed_at(surface, before, load)

    # Drawing the ends together would lose angular momentum, so they turn faster.
    # Where the surface or another cable may have acted too, that could add energy.
    alone = 1 - touching
    if len(tethers) > 1:
        alone *= sum(limit.excess(moved.load) > -CLEARLY_SLACK for limit in lengths) < 2
    load_velocity = load.velocity
    drone_velocities = []
    speeds = []
    for tether, limit, pull in zip(tethers, lengths, moved.pulls, strict=True):
        swing = load.velocity - tether.drone.velocity
        impulse = alone * pull / tether.length * (swing - ca.dot(swing, limit.direction) * limit.direction)
        load_velocity = load_velocity + impulse / load.mass
        drone_velocities.append(tether.drone.velocity - impulse / tether.drone.mass)
        speeds.append(limit._replace(bound=ca.dot(limit.direction, tether.drone.velocity), enabled=pull > 0))
    halted = _solve(load_velocity, load.mass, speeds)
    if surface is not None:
        supported = _solve_on_surface(load_velocity, load.mass, speeds, ca.DM.zeros(3), surface.friction)
        halted = _blend(halted, supported, touching * (halted.load[2] < 0))

    drones = []
    for i, (drone, _) in enumerate(tethers):
        along = lengths[i].direction / drone.mass
        position = drone.position + moved.pulls[i] * along
        drones.append(Particle(position, drone_velocities[i] + halted.pulls[i] * along, drone.mass))
    return Constrained(Particle(moved.load, halted.load, load.mass), drones, touchdown_speed)


def _speed_at(surface: Surface, before: Particle, after: Particle) -> Expr:
    """The speed on passing the surface. Its square is linear in the height fallen, as in free fall."""
    above = ca.fmax(before.position[2] - surface.height, 0)
    share = above / ca.fmax(before.position[2] - after.position[2], above + 1e-12)
    return ca.sqrt((1 - share) * ca.sumsqr(before.velocity) + share * ca.sumsqr(after.velocity) + 1e-18)


class _Limit(NamedTuple):
    """What a cable asks of the load's position, velocity or acceleration `a`: `direction . a <= bound`.

    A pull moves the load against `direction`, and the drone along it, which raises the bound by `compliance` times it.
    """

    direction: Expr
    bound: Expr
    compliance: Expr
    enabled: Expr

    def excess(self, load: Expr) -> Expr:
        return ca.dot(self.direction, load) - self.bound


class _Solution(NamedTuple):
    load: Expr  # its position, velocity or acceleration
    pulls: list[Expr]


def _solve(free: Expr, mass: Expr, limits: Sequence[_Limit], level: bool = False) -> _Solution:
    """An active-set method, which is exact in one round for one cable. With `level` the load keeps its height."""
    solution = _Solution(free, [])
    for _ in range(2 * len(limits) - 1):
        active = [limit.enabled * (limit.excess(solution.load) > 0) for limit in limits]
        solution = _solve_active(free, mass, limits, active, level)
    return solution


def _solve_active(
    free: Expr, mass: Expr, limits: Sequence[_Limit], active: Sequence[Expr], level: bool = False
) -> _Solution:
    """The limits for which `active` is 1 hold as equalities, and the others are left out."""
    load = free
    mobility = ca.sparsify(ca.diag(ca.DM([1, 1, 0 if level else 1]))) / mass
    for limit, pulling in zip(limits, active, strict=True):
        response = mobility @ limit.direction
        stiffness = pulling / (limit.compliance + ca.dot(limit.direction, response))
        last_pull = stiffness * limit.excess(load)
        load = load - last_pull * response
        mobility = mobility - stiffness * response @ response.T  # Sherman and Morrison's formula
    # The later cables have moved the load since each earlier one pulled.
    pulls = [active[i] * limit.excess(load) / limit.compliance for i, limit in enumerate(limits[:-1])]
    return _Solution(load, [*pulls, last_pull])


def _solve_on_surface(
    free: Expr, mass: Expr, limits: Sequence[_Limit], stuck: Expr, friction: Expr
) -> _Solution:
    """The load stays at `stuck` if friction can hold it there, and otherwise it slides.

    The surface's force changes linearly on the way from frictionless sliding to sticking. The result is the point on
    that way at which it reaches the friction cone.
    """

    def reaction(solution: _Solution) -> Expr:
        pulled = sum(pull * limit.direction for pull, limit in zip(solution.pulls, limits, strict=True))
        return mass * (solution.load - free) + pulled

    sliding = _solve(ca.vertcat(free[:2], stuck[2]), mass, limits, level=True)
    pulls = [limit.enabled * ca.fmax(limit.excess(stuck), 0) / limit.compliance for limit in limits]
    sticking = _Solution(stuck, pulls)
    spare = friction * ca.fmax(reaction(sliding)[2], 0)
    needed = reaction(sticking)
    lacking = ca.fmax(ca.sqrt(ca.sumsqr(needed[:2]) + 1e-30) - friction * needed[2], 0)
    return _blend(sliding, sticking, spare / (spare + lacking + 1e-30))


def _blend(first: _Solution, second: _Solution, share: Expr) -> _Solution:
    pulls = [(1 - share) * a + share * b for a, b in zip(first.pulls, second.pulls, strict=True)]
    return _Solution((1 - share) * first.load + share * second.load, pulls)
