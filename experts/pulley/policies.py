"""The pulley's expert and its baseline."""

from typing import Any

import numpy as np

from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.settings import load_settings
from mavp_gym.experts.pulley.config import PulleyMPCConfig
from mavp_gym.experts.pulley.controller import TunnelController
from mavp_gym.schema import Source


class PulleyMPC(MPC):
    config: PulleyMPCConfig

    def __init__(self, env: Any, solver: str, config: Source | None, *presets: str) -> None:
        super().__init__(
            env, TunnelController, load_settings(PulleyMPCConfig, "pulley", presets, config), solver
        )

    @property
    def failed(self) -> np.ndarray:
        costs = self._workspaces["costs"][np.arange(len(self._workspaces)), self._workspaces["best"]]
        return super().failed | (costs >= self.config.give_up_cost)


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return PulleyMPC(env, solver, config)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    """The expert, blind to the wall."""
    return PulleyMPC(env, solver, config, "straight")
