"""A Bitcraze Crazyflie 2 under attitude and thrust commands, with a point load on a rigid cable.

docs/crazyflie.md says which real flights its values are fitted to.
"""

from mavp_gym.vehicles.attitude import AttitudeConfig, AttitudeQuadrotor


class CrazyflieConfig(AttitudeConfig):
    """Its values are in configs/vehicles/crazyflie.yaml."""


class Crazyflie(AttitudeQuadrotor):
    """A Crazyflie on a taut cable. It is commanded in pitch, roll and thrust."""

    name = defaults = "crazyflie"
    config = CrazyflieConfig
    bullet_model = "mavp_gym.bullet.crazyflie:CrazyflieDrone"
