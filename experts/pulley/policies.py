"""The pulley's expert and its baseline."""

from typing import Any

from mavp_gym.experts.mpc import MPC
from mavp_gym.experts.pulley.config import PulleyMPCConfig
from mavp_gym.experts.pulley.controller import TunnelController
from mavp_gym.experts.settings import load_settings
from mavp_gym.schema import Source

__all__ = ["nmpc", "straight"]


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, TunnelController, load_settings(PulleyMPCConfig, "pulley", (), config), solver)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    """The expert, blind to the wall."""
    return MPC(env, TunnelController, load_settings(PulleyMPCConfig, "pulley", ("straight",), config), solver)
