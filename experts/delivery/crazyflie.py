"""The Bebop's Delivery expert, with the Crazyflie's equations. Both drones follow pitch and roll commands."""

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.experts.delivery.controller import DeliveryController, build_prepare
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.navigation.config import NMPCConfig
from mavp_gym.experts.navigation.problem import BoxProblem, constants_layout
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

    @classmethod
    def adapt(cls, config: NMPCConfig, env: EnvConfig) -> tuple[type[Controller], NMPCConfig]:
        if config.geometry != "box":
            raise ConfigError("The Crazyflie's expert needs the setting `geometry: box`.")
        return super().adapt(config, env)
