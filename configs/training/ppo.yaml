# Stable-Baselines3's PPO from scratch on MAVPHumans-v0, with no expert and no model.
env: MAVPHumans-v0
features: {canonicalize_x: true}
network: {encoder: [48, 48], shared_encoder: true}
training:
  config:
    time_limit: 10
    n_humans: 5
    control_period: 0.2  # noise that is held this long explores; the policy flies at 20 Hz all the same
    # With the environment's own crash penalty, an untrained policy learns to stay where it is.
    reward: {progress: 0.5, time: 0.3, tracking: 0.4, crash: 12, near_miss: 6, near_distance: 0.4, success: 6}
  scenes:
    - {weight: 2}
    - config:  # some flights begin high, which shows the critic what height is worth
        start: {low: [-2.6, -1.1, 1.8], high: [0.0, 1.1, 2.5]}
        goal: {low: [2.3, -1.1, 1.3], high: [2.6, 1.1, 2.3]}
validation: {episodes: 400, n_evaluations: 12}
ppo:
  steps: 24000000
  n_envs: 1024
  n_steps: 16
  batch_size: 4096
  gamma: 0.96
  gae_lambda: 0.8
  learning_rate: 0.0025
  std: [0.5, 0.5, 0.6]
  final_std: 0.2
  curriculum:
    - {config: {n_humans: 1, goal_radius: 0.5, reward: {crash: 2, progress: 1.5}}, success_threshold: 0.6, max_fraction: 0.1}
