"""Fly three drones with one load through PettingZoo's interface. It needs the teams extra."""

import mavp_gym
from mavp_gym.experts import make_expert


def fly(seed=0, n_drones=3):
    env = mavp_gym.parallel_env("MAVPTeam-v0", n_drones=n_drones)
    expert = make_expert(env)
    observations, infos = env.reset(seed=seed)
    while env.agents:
        # The expert is centralised, so it reads the state. A policy of your own would read observations[agent].
        joint_action = expert.predict(env.state())[0]
        actions = dict(zip(env.agents, joint_action.reshape(n_drones, 3), strict=True))
        observations, _, _, _, infos = env.step(actions)
    for agent, observation in observations.items():
        print(f"{agent} ends at {env.layout.view(observation)['quad_position'].round(2)}")
    print(f"success {infos['drone_0']['is_success']} after {infos['drone_0']['time_to_goal']:.2f} s")


if __name__ == "__main__":
    fly()
