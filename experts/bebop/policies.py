"""The Bebop's expert and baselines."""

from typing import Any

from mavp_gym.experts.bebop.config import NMPCConfig
from mavp_gym.experts.bebop.controller import BoxController, EllipsoidController
from mavp_gym.experts.mpc import MPC
from mavp_gym.experts.settings import load_settings
from mavp_gym.policy import unwrap
from mavp_gym.schema import Source

CONTROLLERS = {"box": BoxController, "ellipsoid": EllipsoidController}


def build_mpc(env: Any, solver: str, config: Source | None, *presets: str) -> MPC:
    if unwrap(env).config.boxes:
        presets = ("boxes", *presets)
    settings = load_settings(NMPCConfig, "bebop", presets, config)
    return MPC(env, CONTROLLERS[settings.geometry], settings, solver)


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return build_mpc(env, solver, config)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    """The expert, blind to obstacles: as fast as it, so that only avoidance tells the two apart."""
    return build_mpc(env, solver, config, "straight")


def minimal_swing(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return build_mpc(env, solver, config, "minimal-swing")
