# DAgger for MAVPTracking-v0.
env: MAVPTracking-v0
features:
  target: [goal, load_position]
  differences: [[goal_velocity, load_velocity]]
  ignore: [time, recent_actions, path_position, quad_position, quad_velocity, in_view]
network: {action_scale: 0.15}
validation: {episodes: 100, times: 4}
dagger: {labels: 128000, rounds: 20, updates: 8000, batch_size: 256, n_envs: 16, noise: 0.05, expert_until: 0.3}
