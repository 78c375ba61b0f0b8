"""The camera drone's expert and baseline."""

from typing import Any

from mavp_gym.experts.camera.controller import CameraController, PCMPCConfig
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.settings import load_settings
from mavp_gym.schema import Source


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, CameraController, load_settings(PCMPCConfig, "camera", (), config), solver)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    """The expert without its cone, so that only keeping the load in view tells the two apart."""
    return MPC(env, CameraController, load_settings(PCMPCConfig, "camera", ("straight",), config), solver)
