"""Smooth closed paths for the load: short Fourier series, flown from rest with a gradual start."""

import functools
import math
from typing import Annotated, Literal, get_args

import casadi as ca
import pydantic
from numpy.polynomial import Polynomial

from mavp_gym.formats.schema import AnyCase, Range, Section
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import Expr, Parts, euler_rotation
from mavp_gym.vehicles.flatness import ORDERS

Shape = Literal["circle", "eight", "random"]
SHAPES = get_args(Shape)
RANDOM_SHARES = (0.65, 0.22, 0.09, 0.04)  # of the radius and the climb, for each harmonic of a random path
HARMONICS = len(RANDOM_SHARES)
# The pace rises from 0 to 1 with four continuous derivatives, so that the body rates do not jump.
RAMP_PACE = (630 * Polynomial([0, 1, -1]) ** 4).integ()

SIZE = Layout(radius=SCALAR, period=SCALAR, height=SCALAR, climb=SCALAR, ramp_time=SCALAR)
# Uniform from 0 to 1. The last three blocks shape each harmonic of a random path.
DRAWS = Layout(
    phase=SCALAR,
    heading=SCALAR,
    mirror=SCALAR,
    tilt=HARMONICS,
    turn=HARMONICS,
    lead=HARMONICS,
    width=HARMONICS,
)
PATH = SIZE | Layout(phase=SCALAR, cosines=(HARMONICS, 3), sines=(HARMONICS, 3))


Metres = Annotated[float, pydantic.Field(ge=0, le=500)]
Seconds = Annotated[float, pydantic.Field(ge=0.1, le=3600)]


class Paths(Section):
    """Each episode draws a shape, and each size from its range `[low, high]`. A plain number is that size."""

    # any of circle, eight and random
    shapes: Annotated[
        list[Annotated[Shape, AnyCase]],
        pydantic.Field(min_length=1),
        pydantic.BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
    ]
    radius: Range[Metres]  # the path's greatest distance from the middle of the room, in m
    period: Range[Seconds]  # the duration of a lap, in s
    height: Range[Metres]  # the load's average height, in m
    climb: Range[Metres]  # the furthest that the load rises and falls from that height, in m
    ramp_time: Range[Seconds]  # the seconds in which the path speeds up from rest to its full pace
    shuffle: bool = True  # draw the starting point, the heading and the sense of rotation too


def lay_out(shape: Expr, size: Parts, draws: Parts, shuffle: Expr) -> Expr:
    """A `PATH`, from an index into `SHAPES`, a `SIZE` and `DRAWS`."""
    full_turn = 2 * math.pi
    mirror = ca.if_else(shuffle * draws.mirror > 0.5, -1, 1)
    placement = euler_rotation(0, 0, shuffle * full_turn * draws.heading) @ ca.diag(
        ca.vertcat(size.radius, mirror * size.radius, size.climb)
    )
    # A harmonic is a 3 x 2 matrix: what multiplies its cosine, and its sine.
    tilts = [
        ca.horzcat(ca.cos(full_turn * tilt), ca.sin(full_turn * tilt)) for tilt in ca.vertsplit(draws.tilt)
    ]
    absent = ca.SX.zeros(3, 2)
    circle = [ca.vertcat(ca.SX.eye(2), tilts[0]), absent, absent, absent]
    eight = [ca.vertcat(ca.DM([[1, 0], [0, 0]]), tilts[0]), ca.DM([[0, 0], [0, 0.5], [0, 0]]), absent, absent]
    harmonics = []
    for k, share in enumerate(RANDOM_SHARES):
        turn, lead = (euler_rotation(0, 0, full_turn * draw[k])[:2, :2] for draw in (draws.turn, draws.lead))
        ellipse = turn @ ca.diag(ca.vertcat(1, 2 * draws.width[k] - 1)) @ lead
        choices = circle[k], eight[k], share * ca.vertcat(ellipse, tilts[k])
        harmonics.append(placement @ sum((shape == index) * choice for index, choice in enumerate(choices)))
    return PATH.join(
        **vars(size),
        phase=shuffle * full_turn * draws.phase,
        cosines=ca.vertcat(*(harmonic[:, 0] for harmonic in harmonics)),
        sines=ca.vertcat(*(harmonic[:, 1] for harmonic in harmonics)),
    )


def path_point(path: Parts, time: Expr) -> Expr:
    """Where the load should be. Before time 0 it waits at the beginning."""
    ramp = ca.fmax(time, 0) / path.ramp_time
    during = ca.polyval(ca.DM(RAMP_PACE.integ().coef[::-1]), ramp)
    travelled = path.ramp_time * ca.if_else(ramp < 1, during, ramp - 0.5)
    angle = path.phase + 2 * math.pi * travelled / path.period
    first_cosine, first_sine = ca.cos(angle), ca.sin(angle)
    point = ca.vertcat(0, 0, path.height)
    cosine = first_cosine
    sine = first_sine
    for along, across in zip(ca.vertsplit(path.cosines, 3), ca.vertsplit(path.sines, 3), strict=True):
        point += cosine * along + sine * across
        cosine, sine = cosine * first_cosine - sine * first_sine, sine * first_cosine + cosine * first_sine
    return point


@functools.cache
def path_derivatives() -> ca.Function:
    """`(path, time) -> derivatives`: the position, velocity and so on, a column each."""
    path = PATH.symbol("path")
    time = ca.SX.sym("time")
    columns = [path_point(PATH.split(path), time)]
    while len(columns) < ORDERS:
        columns.append(ca.cse(ca.jacobian(columns[-1], time)))
    return ca.Function("path_derivatives", [path, time], [ca.densify(ca.horzcat(*columns))], {"cse": True})
