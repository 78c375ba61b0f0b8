"""The Bebop's NMPC for the drones that are commanded in attitude and thrust. All follow pitch and roll commands."""

from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.navigation.config import NMPCConfig
from mavp_gym.experts.navigation.controller import BoxController
from mavp_gym.experts.navigation.problem import BoxProblem, constants_layout
from mavp_gym.vehicles.base import Expr, Parts
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.quadrotor import Quadrotor


class AttitudeProblem(BoxProblem):
    def vertical_span(self, p: Parts) -> Expr:
        return 1.0


class CrazyflieProblem(AttitudeProblem):
    name = "Crazyflie"
    vehicle = Crazyflie()
    constants = constants_layout(vehicle)


class QuadrotorProblem(AttitudeProblem):
    name = "quadrotor"
    vehicle = Quadrotor()
    constants = constants_layout(vehicle)


class AttitudeController(BoxController):
    @classmethod
    def adapt(cls, config: NMPCConfig, env: EnvConfig) -> tuple[type[Controller], NMPCConfig]:
        if config.geometry != "box":
            raise ConfigError(f"The {cls.problem.name}'s expert needs the setting `geometry: box`.")
        return super().adapt(config, env)


class CrazyflieController(AttitudeController):
    vehicle = Crazyflie
    problem = CrazyflieProblem


class QuadrotorController(AttitudeController):
    vehicle = Quadrotor
    problem = QuadrotorProblem
