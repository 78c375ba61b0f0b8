"""The records that describe obstacles to compiled code."""

from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.world.shapes import Shape

# Generated people are WANDERING if they take no notice of the drone, and REACTIVE if they do.
FIXED, SWAYING, TRACKED, WANDERING, REACTIVE = range(5)
Single = Annotated[float, np.float32]


class Errand(TypedRecord):
    """What a reactive person has in mind. Single precision keeps the obstacles of all other scenes small."""

    destination: Annotated[Array, np.float32, 2]  # m
    legs: Annotated[int, np.int16]  # begun on the way there
    last_leg: bool
    reaction_time: Single  # s; infinite for those who never give way
    alerted: Single  # s for which the vehicle has been in their way
    waited: Single  # s for which they have stood before it
    stalled: Single  # the share of their patience that is used up
    elbow_room: Single  # m that they can walk before they could meet a wall or furniture
    time_lost: Single  # s, to the vehicle


class Obstacle(Shape):
    """A box, a cylinder or a person in one episode. In an episode's array, the people come last.

    The fields that a step reads most come first, so that they share cache lines.
    """

    kind: Annotated[int, np.int8]
    present: bool
    person: bool
    seen: bool  # whether its estimates are under way
    cursor: Annotated[int, np.int32]  # the current row of a track
    velocity: Annotated[Array, 3]  # m/s
    key: float  # working space, in which the nearest obstacles are found
    seen_position: Annotated[Array, 3]  # m
    seen_velocity: Annotated[Array, 3]  # m/s
    anchor: Annotated[Array, 3]  # m: the centre of a sway, the shift of a track, or a person's waypoint
    pace: float  # a generated person's speed, or how fast a track is played
    timer: float  # s: a generated person's remaining pause, or where a sway or a track begins
    covariance: Annotated[Array, 3]  # position, cross and velocity terms, the same on each axis
    errand: Errand
    template: Annotated[int, np.int32]  # the index that it was drawn at, from which a task may move it


class Template(TypedRecord):
    """How an episode draws an obstacle. All episodes share it."""

    kind: int
    present: bool  # false for people, and for the places that a task fills itself
    center: Annotated[Array, 3]  # m
    half: Annotated[Array, 3]  # m
    girth: float  # m
    heading: float  # rad
    size_drop: Annotated[Array, 2]  # the shares by which a person may be narrower, and shorter
    jitter: Annotated[Array, 3]  # m
    group: int  # templates with the same number get the same random draws
    sway: Annotated[Array, 3]  # m
    period: float  # s, of the sway, or of a track that loops; otherwise 0
    pace_jitter: float
    latest_start: float  # s; an episode enters the track at a random time up to this
    first: int  # its rows in the table of track points
    last: int


class TrackPoint(TypedRecord):
    """Between a point and the next, a tracked person walks straight if `linked`, and is absent otherwise."""

    time: float  # s
    x: float  # m
    y: float  # m
    linked: bool


Obstacles = RecordArray[Obstacle]
OBSTACLE = Obstacle.dtype()
TEMPLATE = Template.dtype()
TRACK_POINT = TrackPoint.dtype()
