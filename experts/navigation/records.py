"""The NMPC's own settings and memory. Points are in the world's frame."""

from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord
from mavp_gym.experts.navigation.config import Margins, NMPCConfig
from mavp_gym.experts.navigation.path_planner import PathPlanner
from mavp_gym.experts.navigation.problem import Weights
from mavp_gym.sensing.obstacles import SLOT, SLOTS


class NMPCSettings(TypedRecord):
    options: NMPCConfig
    weights: Weights
    people: Margins
    boxes: Margins
    gaps: Margins
    person_size: Annotated[Array, 3]  # m
    detection_range: float  # m
    solid_room: bool
    has_keep_out: bool
    keep_out: float  # m
    load_goal: bool  # the observed goal is the load's, and not the quadrotor's


class NMPCMemory(TypedRecord):
    position: Annotated[Array, 3]  # m, of the quadrotor when the next command takes effect
    load: Annotated[Array, 3]  # m, of the load then
    goal: Annotated[Array, 3]  # m, where the quadrotor is heading
    goal_velocity: Annotated[Array, 3]  # m/s, in the last observation
    here: Annotated[Array, 3]  # m; this and the next are working space for points along the route
    next: Annotated[Array, 3]
    gap_edge: int  # the index of the path planner's box that the load must be swung over, or -1
    slots: Annotated[RecordArray[Record], SLOT.dtype(np.float32), SLOTS]  # the last observation's obstacles
    n_people: float  # in view, as a maximum that decays
    stalled_since: float  # s
    retreat_until: float  # s
    slow_until: float  # s
    planner: PathPlanner
