"""All that a new task and its expert need. docs/extending.md shows how."""

from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.rng import uniform
from mavp_gym.config import EnvConfig
from mavp_gym.experts.mpc.task_mpc import TaskMPC, TaskMPCConfig
from mavp_gym.experts.registry import register_expert
from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.layout import Layout
from mavp_gym.registry import register
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS, Task, judge_stay
from mavp_gym.tasks.navigation import BebopEnvConfig, BebopTask
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.vehicles.camera import CameraDrone
from mavp_gym.vehicles.pulley import Pulley
from mavp_gym.vehicles.slack import SlackCable
from mavp_gym.world.config import Region
from mavp_gym.world.motion import draw_point

__all__ = [
    "FAILURE",
    "RUNNING",
    "SUCCESS",
    "Bebop",
    "BebopEnvConfig",
    "BebopTask",
    "CameraDrone",
    "EnvConfig",
    "Layout",
    "Pulley",
    "Region",
    "SlackCable",
    "Task",
    "TaskMPC",
    "TaskMPCConfig",
    "Terms",
    "copy",
    "distance",
    "draw_point",
    "jit",
    "judge_stay",
    "record",
    "register",
    "register_expert",
    "uniform",
]
