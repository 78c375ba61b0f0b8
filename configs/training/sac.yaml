# Stable-Baselines3's SAC from scratch, in the room without people. `sac-humans` has them.
env: MAVPHumans-v0
config: {n_humans: 0}
features: {canonicalize_x: true, ignore: [time, recent_actions, obstacles]}
network: {hidden: [64, 64]}
training:
  config:
    time_limit: 8
    control_period: 0.2
    reward: {progress: 2, time: 1, crash: 2, success: 20}
validation: {episodes: 200, n_evaluations: 4}
sac:
  steps: 500000
  n_envs: 32
  gamma: 0.96
  reward_scale: 0.5
  curriculum:
    - {config: {goal_radius: 0.4}, success_threshold: 0.8, max_fraction: 0.5}
