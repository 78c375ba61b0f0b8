# The pretrained policy of MAVPTracking-v0. Short episodes show it more paths for the same labels.
env: MAVPTracking-v0
features:
  target: [goal, load_position]
  differences: [[goal_velocity, load_velocity]]
  ignore: [time, recent_actions, path_position, quad_position, quad_velocity, in_view]
reflect: [y]
network: {action_scale: 0.15}
practice:
  config: {time_limit: 3}
validation: {episodes: 200, times: 2}
dagger:
  labels: 64000
  rounds: 20
  updates: 6000
  batch_size: 256
  noise: 0.05
  expert_until: 0.3
  expert_config: {limits: {view_inset: 0.1}}  # room for the student's errors
