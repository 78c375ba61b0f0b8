"""A scripted pilot for Courier, which shows that episodes can be won. It reads only its observations.

It lifts the load, follows the route slowly, slows and stops near people, and lowers the load onto the mark.
"""

import math

import numpy as np
import scipy.linalg

GRAVITY = 9.81
LIFT, CARRY, LOWER = range(3)
RESPONSE_TIME = 0.2  # s, of the lag and the autopilot together
TOP_SPEED = 0.6  # m/s, below what the speed limit allows at the edge of a keep-out zone


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def at_most(vectors, limit):
    return vectors * np.minimum(1, limit / np.maximum(norm(vectors), 1e-9))


def sideways_gains(vehicle):
    """The LQR of one axis, for the velocity error's integral, that error, the swing, its rate, and the acceleration."""
    pull = GRAVITY / vehicle.cable_length
    share = vehicle.load_mass / vehicle.quad_mass
    dynamics = np.diag([1.0, 0, 1, 0], 1)
    dynamics[1, 2:] = share * pull, 0, 1
    dynamics[3, 2:] = -(1 + share) * pull, 0, -1
    dynamics[4, 4] = -1 / RESPONSE_TIME
    inputs = np.array([[0, 0, 0, 0, 1 / RESPONSE_TIME]]).T
    cost = scipy.linalg.solve_continuous_are(dynamics, inputs, np.diag([2, 6, 0, 2, 0]), 1)
    return (inputs.T @ cost)[0]


class CarefulPilot:
    def __init__(self, env):
        self.layout = env.unwrapped.layout
        self.config = env.unwrapped.config
        self.gains = sideways_gains(self.config.vehicle)

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(np.atleast_2d(observations))
        if state is None:
            state = np.zeros(len(seen), [("phase", int), ("integral", float, 3), ("above", float, 3)])
        state = state.copy()
        starting = seen["time"] == 0
        state[starting] = 0
        state["above"][starting] = seen["quad_position"][starting]
        velocity = self.choose_velocity(seen, state)
        actions = self.track(seen, state, velocity)
        return actions.reshape(*np.shape(observations)[:-1], 3), state

    def choose_velocity(self, seen, state):
        quad = seen["quad_position"]
        load = seen["load_position"]
        goal = seen["goal"]
        route = seen["route"]
        phase = state["phase"]
        phase[(phase == LIFT) & (quad[:, 2] > route[:, 0, 2] - 0.15)] = CARRY
        settled = (
            np.maximum(norm((load - goal)[:, :2]), 0.6 * norm(seen["load_velocity"][:, :2]))[:, 0] < 0.08
        )
        phase[(phase == CARRY) & settled] = LOWER
        astray = (norm((load - goal)[:, :2])[:, 0] > 0.15) & (load[:, 2] - goal[:, 2] > 0.02)
        phase[(phase == LOWER) & astray] = CARRY

        # Near the mark it steers the load, which the wind holds to one side of the drone.
        arriving = seen["route_length"][:, None] < 0.4
        onwards = np.where(arriving, 0.8 * (goal - load), 1.5 * (route[:, 0] - quad))
        landed = (phase == LOWER) & (seen["slack"][:, 0] > 0.02) & (load[:, 2] - goal[:, 2] < 0.01)
        velocity = np.where((phase == LIFT)[:, None], state["above"] - quad, onwards)
        velocity[landed] = (load - quad)[landed]
        velocity[:, :2] = at_most(velocity[:, :2], TOP_SPEED)
        velocity[:, :2] *= self.share_left_by_people(seen, velocity[:, :2])

        climb = np.clip(2 * (route[:, :2, 2].mean(axis=1) - quad[:, 2]), -0.3, 0.3)
        descent = -np.clip(load[:, 2] - goal[:, 2], 0.15, 0.35)
        velocity[:, 2] = np.where(phase == LOWER, descent, np.where(phase == LIFT, 0.35, climb))
        velocity[landed, 2] = 2 * (seen["slack"][landed, 0] - 0.12)
        return velocity

    def share_left_by_people(self, seen, velocity):
        people = seen["people"]
        offsets = people["position"][..., :2] - seen["quad_position"][:, None, :2]
        distances = norm(offsets)[..., 0]
        space = distances - people["radius"] - self.config.vehicle.quad_radius - self.config.keep_out
        closing = (offsets * velocity[:, None]).sum(axis=-1) / np.maximum(distances, 1e-9)
        shares = np.maximum(0.8 * (space - 0.3), 0) / np.maximum(closing, 1e-9)
        return (
            np.where((people["present"] > 0) & (closing > 0), shares, 1).min(axis=1, keepdims=True).clip(0, 1)
        )

    def track(self, seen, state, velocity):
        vehicle = self.config.vehicle
        error = seen["quad_velocity"] - velocity
        state["integral"] += self.config.control_period * error
        hanging = seen["slack"] < 0.02
        swing = hanging * (seen["load_position"] - seen["quad_position"])
        swing_rate = hanging * (seen["load_velocity"] - seen["quad_velocity"])
        leaning = np.c_[GRAVITY * seen["attitude"] * [1, -1], np.zeros(len(seen))]
        acceleration = -np.stack([state["integral"], error, swing, swing_rate, leaning], axis=-1) @ self.gains
        acceleration[:, 2] = -4 * (state["integral"][:, 2] + error[:, 2])
        weight = (vehicle.quad_mass + vehicle.load_mass) * GRAVITY
        thrust = (vehicle.quad_mass + hanging[:, 0] * vehicle.load_mass) * (GRAVITY + acceleration[:, 2])
        tilt = acceleration[:, :2] / GRAVITY / math.radians(vehicle.max_tilt_deg) * [1, -1]
        return np.clip(np.c_[tilt, (thrust - weight) / min(vehicle.max_thrust - weight, weight)], -1, 1)
