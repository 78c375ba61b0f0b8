# The pretrained policy of MAVPTracking-v0. Its teacher keeps the load further from the picture's edge than usual.
env: MAVPTracking-v0
features:
  target: [goal, load_position]
  differences: [[goal_velocity, load_velocity]]
  ignore: [time, recent_actions, path_position, quad_position, quad_velocity, in_view]
  memory: [0.15, 0.6]
reflect: [y]
network: {action_scale: 0.15}
practice:
  config: {time_limit: 4}  # mostly the start, where the swing is hardest
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}, {config: {conditions: shifted}}]
validation: {episodes: 100, times: 2, scenes: *tracks}
dagger:
  labels: 400000
  rounds: 20
  updates: 30000
  batch_size: 256
  n_envs: 64
  noise: 0.03
  expert_until: 0.3
  expert_config: {limits: {view_inset: 0.1}}
