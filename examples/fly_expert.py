"""Fly the MPC expert across a room of walking people: first the Bebop, then the drone with a winch."""

import gymnasium as gym

from mavp_gym.experts import make_expert


def fly(seed=0, **keywords):
    env = gym.make("MAVPHumans-v0", **keywords)  # any config key is a keyword
    expert = make_expert(env)
    observation, info = env.reset(seed=seed)
    done = False
    while not done:
        observation, _, terminated, truncated, info = env.step(expert.predict(observation)[0])
        done = terminated or truncated
    print(f"{keywords}: success {info['is_success']} after {info['time_to_goal']:.2f} s")


if __name__ == "__main__":
    fly(n_humans=4)
    fly(n_humans=4, vehicle_type="pulley")
