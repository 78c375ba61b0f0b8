"""All that a new task, a new vehicle and their experts need. docs/extending.md describes them."""

from mavp_gym.compiled.jit import jit, record
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.rng import uniform
from mavp_gym.config import EnvConfig, Reward
from mavp_gym.envs.conformance import ConformanceError, check_conformance
from mavp_gym.experts.mpc.extra_terms import ExtraTerms
from mavp_gym.experts.mpc.task_mpc import TaskMPC, TaskMPCConfig
from mavp_gym.experts.registry import register_expert
from mavp_gym.experts.solvers.problem import Terms
from mavp_gym.layout import POSITION, VELOCITY, Block, Layout
from mavp_gym.registry import register
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS, RewardTerm, Task, judge_stay
from mavp_gym.tasks.delivery import Delivery
from mavp_gym.tasks.navigation import BebopEnvConfig, BebopTask, Navigation
from mavp_gym.tasks.resting import rest_load
from mavp_gym.vehicles.base import GRAVITY, Filter, Vehicle, VehicleConfig, euler_rotation, load_drag
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.vehicles.camera import CameraDrone
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.geometry import Airframe, Cable, Load
from mavp_gym.vehicles.pulley import Pulley
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.vehicles.slack import SlackCable
from mavp_gym.vehicles.taut import cable_pull, keep_cable_length
from mavp_gym.world.config import Region
from mavp_gym.world.motion import draw_point

__all__ = [
    "FAILURE",
    "GRAVITY",
    "POSITION",
    "RUNNING",
    "SUCCESS",
    "VELOCITY",
    "Airframe",
    "Bebop",
    "BebopEnvConfig",
    "BebopTask",
    "Block",
    "Cable",
    "CameraDrone",
    "ConformanceError",
    "Crazyflie",
    "Delivery",
    "EnvConfig",
    "ExtraTerms",
    "Filter",
    "Layout",
    "Load",
    "Navigation",
    "Pulley",
    "Quadrotor",
    "Region",
    "Reward",
    "RewardTerm",
    "SlackCable",
    "Task",
    "TaskMPC",
    "TaskMPCConfig",
    "Terms",
    "Vehicle",
    "VehicleConfig",
    "cable_pull",
    "check_conformance",
    "copy",
    "distance",
    "draw_point",
    "euler_rotation",
    "jit",
    "judge_stay",
    "keep_cable_length",
    "load_drag",
    "record",
    "register",
    "register_expert",
    "rest_load",
    "uniform",
]
