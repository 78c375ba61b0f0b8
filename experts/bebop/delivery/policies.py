"""The expert and the oracle for Delivery."""

from typing import Any

from mavp_gym.errors import ConfigError
from mavp_gym.experts.bebop.controller import BoxController
from mavp_gym.experts.bebop.delivery.config import DeliveryNMPCConfig
from mavp_gym.experts.bebop.delivery.controller import DeliveryController
from mavp_gym.experts.bebop.delivery.oracle import Oracle
from mavp_gym.experts.bebop.policies import configure
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.schema import Source


def _configure(env: Any, config: Source | None) -> tuple[type[Controller], DeliveryNMPCConfig]:
    """With the paper's obstacles there is only the NMPC."""
    controller, settings = configure(env, config, model=DeliveryNMPCConfig, task="delivery")
    return DeliveryController if controller is BoxController else controller, settings


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, *_configure(env, config), solver)


def oracle(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    controller, settings = _configure(env, config)
    if controller is not DeliveryController:
        raise ConfigError("The oracle needs the setting `geometry: box`.")
    return Oracle(env, controller, settings, solver)
