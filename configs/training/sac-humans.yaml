# Stable-Baselines3's SAC from scratch on MAVPHumans-v0, with no expert and no model.
env: MAVPHumans-v0
features: {canonicalize_x: true}
network: {encoder: [32, 32]}
training:
  config:
    time_limit: 10
    control_period: 0.2  # noise that is held this long explores; the policy flies at 20 Hz all the same
    reward: {progress: 1, time: 0.3, tracking: 0.4, crash: 10, near_miss: 4, near_distance: 0.4, success: 8}
validation: {episodes: 300, n_evaluations: 3}
sac:
  steps: 1800000
  n_envs: 128
  batch_size: 512
  buffer_size: 500000
  gamma: 0.95
  reward_scale: 0.5
  curriculum:
    - {config: {n_humans: 1, goal_radius: 0.5, reward: {crash: 2, progress: 2}}, success_threshold: 0.7, max_fraction: 0.3}
