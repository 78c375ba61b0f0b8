"""The Bebop's Delivery expert, with the Crazyflie's equations. Both drones follow pitch and roll commands."""

from typing import Any

from mavp_gym.errors import ConfigError
from mavp_gym.experts.bebop.delivery.config import DeliveryNMPCConfig
from mavp_gym.experts.bebop.delivery.controller import DeliveryController, build_prepare
from mavp_gym.experts.bebop.delivery.oracle import Oracle
from mavp_gym.experts.bebop.policies import configure
from mavp_gym.experts.bebop.problem import BoxProblem, constants_layout
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.schema import Source
from mavp_gym.vehicles.base import Expr, Parts
from mavp_gym.vehicles.crazyflie import Crazyflie


class CrazyflieProblem(BoxProblem):
    name, vehicle = "Crazyflie", Crazyflie()
    constants = constants_layout(vehicle)

    def vertical_span(self, p: Parts) -> Expr:
        return 1.0


class CrazyflieController(DeliveryController):
    vehicle, problem = Crazyflie, CrazyflieProblem
    prepare = staticmethod(build_prepare(Crazyflie))


def _settings(env: Any, config: Source | None, *presets: str) -> DeliveryNMPCConfig:
    _, settings = configure(env, config, "crazyflie", *presets, model=DeliveryNMPCConfig, task="delivery")
    if settings.geometry != "box":
        raise ConfigError("The Crazyflie's expert needs the setting `geometry: box`.")
    return settings


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, CrazyflieController, _settings(env, config), solver)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, CrazyflieController, _settings(env, config, "straight"), solver)


def oracle(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return Oracle(env, CrazyflieController, _settings(env, config), solver)
