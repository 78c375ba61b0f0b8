"""Your own MPC on the environment's model: CasADi's Opti and IPOPT fly round a pillar. To score it, from this folder:

PYTHONPATH=. mavp eval --env MAVPPillar-v0 --policy own_mpc:OwnMPC --episodes 10
"""

import casadi as ca
import gymnasium as gym

import mavp_gym
from mavp_gym.evaluation import record_flight

HORIZON = 8  # steps of 0.2 s
DISTANCE = 0.8  # m to keep from the nearest obstacle's centre, seen from above


class OwnMPC:
    def __init__(self, env):
        self.layout = env.unwrapped.layout
        self.model = model = mavp_gym.dynamics(env, period=0.2, smooth=True)
        room = env.unwrapped.config.room

        opti = ca.Opti()
        start = opti.parameter(model.layout.size)
        goal = opti.parameter(3)
        obstacle = opti.parameter(2)
        states = opti.variable(model.layout.size, HORIZON + 1)
        actions = opti.variable(len(model.actions), HORIZON)
        opti.subject_to(states[:, 0] == start)
        opti.subject_to(opti.bounded(-1, actions, 1))
        cost = 0.1 * ca.sumsqr(actions)
        for k in range(HORIZON):
            opti.subject_to(states[:, k + 1] == model.step(states[:, k], actions[:, k]))
            quad, velocity, load, load_velocity, _ = model.bodies(states[:, k + 1])
            cost += ca.sqrt(ca.sumsqr(quad - goal) + 0.05) + 0.1 * ca.sumsqr(velocity)
            cost += 0.2 * ca.sumsqr(load_velocity - velocity)
            for body in (quad, load):
                cost += 200 * ca.fmax(DISTANCE - ca.norm_2(body[:2] - obstacle), 0) ** 3
                cost += 200 * ca.fmax(ca.fabs(body[1]) + 0.5 - room[1] / 2, 0) ** 3
        opti.minimize(cost)
        opti.solver(
            "ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-3}
        )
        self.solve = opti.to_function("mpc", [start, goal, obstacle, states, actions], [states, actions])
        self.plan = None

    def reset(self):
        self.plan = None

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(observation)
        start = self.model.state_after_lag(observation)
        nearest = seen["obstacles"][0]
        obstacle = nearest["position"][:2] if nearest["present"] else [100, 100]
        guess = self.plan or (ca.repmat(start, 1, HORIZON + 1), 0)
        self.plan = self.solve(start, seen["goal"], obstacle, *guess)
        return self.plan[1].full()[:, 0], state


if __name__ == "__main__":
    env = gym.make("MAVPPillar-v0")
    flight = record_flight(env, OwnMPC(env), seed=0)
    print(f"{flight.outcome}, with a clearance of {flight.clearance:.2f} m")
