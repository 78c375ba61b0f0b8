# The pretrained policy of MAVPTracking-v0. Its teacher keeps the load further from the picture's edge than usual.
env: MAVPTracking-v0
features:
  target: [goal, load_position]
  differences: [[goal_velocity, load_velocity]]
  ignore: [time, recent_actions, path_position, quad_position, quad_velocity, in_view]
  memory: [0.15, 0.6]
symmetry_augmentation: [y]
network: {hidden: [160, 160, 160], action_scale: 0.15}
training:
  config: {time_limit: 4}  # mostly the start, where the swing is hardest
  scenes:
    - {}
    - config: {conditions: field}
    - config: {path: &fast {shapes: [random], period: [3, 4.6]}}  # the hardest, and otherwise rare
    - {config: {conditions: field, path: *fast}, weight: 2}
    - config: {conditions: shifted, path: *fast}
validation:
  episodes: 200
  n_evaluations: 1
  scenes: [{}, {config: {conditions: field}}, {config: {conditions: shifted}}]
dagger:
  labels: 600000
  rounds: 15
  updates: 36000
  batch_size: 256
  n_envs: 240
  action_noise: 0.03
  beta_decay_fraction: 0.3
  expert_config: {limits: {view_inset: 0.1}}
