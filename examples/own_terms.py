"""A constraint and a cost of your own for a shipped expert. To score it, from this folder:

PYTHONPATH=. mavp eval --env MAVPDelivery-v0 --policy own_terms:make --policy nmpc
"""

import casadi as ca
import gymnasium as gym
import numpy as np

from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.extend import ExtraTerms, Terms


class AvoidSpot(ExtraTerms):
    """Keep the load away from a spot on the floor, and swing less."""

    spot: tuple[float, float] = (0.0, 0.0)  # m
    radius: float = 0.6  # m
    swing: float = 2.0

    @staticmethod
    def terms(x, u, time, seen, config):
        distance = ca.sqrt(ca.sumsqr(x.load_position[:2] - config.spot) + 1e-9)
        offset = x.load_position[:2] - x.quad_position[:2]
        return Terms(residuals=config.swing * offset, constraints=(distance - config.radius,))


def make(env):
    return make_expert(env, extra=AvoidSpot())


if __name__ == "__main__":
    env = gym.make("MAVPDelivery-v0")
    flight = record_flight(env, make(env), seed=0)
    closest = np.linalg.norm(flight.series("load_position")[:, :2], axis=1).min()
    print(f"{flight.outcome}, and the load stayed {closest:.2f} m from the spot")
