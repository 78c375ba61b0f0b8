# DAgger, and then PPO from the clone, on MAVPHumans-v0.
env: MAVPHumans-v0
features: {mirror: true}
reflect: [y]
network: {encoder: [48, 48]}
practice:
  config:
    time_limit: 10
    control_period: 0.15
    reward: {progress: 0.5, time: 0.3, tracking: 0.4, crash: 12, near_miss: 6, near_distance: 0.4, success: 6}
  scenes: [{config: {n_humans: 5}}]
validation: {episodes: 400, times: 4}
dagger: {labels: 40000, rounds: 16, updates: 1600}
ppo:
  steps: 4000000
  n_envs: 1024
  n_steps: 16
  batch_size: 4096
  gamma: 0.97
  gae_lambda: 0.85
  learning_rate: 0.0015
  std: 0.35
  final_std: 0.2
  anchor: 0.02
  anchor_steps: 500000
