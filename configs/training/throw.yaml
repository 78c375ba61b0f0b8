# The pretrained policy of MAVPThrow-v0.
env: MAVPThrow-v0
features:
  target: [goal, landing_position]
  logarithms: [miss_distance]
  differences: [[goal, quad_position]]
  memory: [0.15, 0.6]
symmetry_augmentation: [x, y]
network: {hidden: [192, 192], action_scale: 0.5}
training:
  config: {solid_room: true}
  scenes: &tracks [{}, {config: {conditions: field}}, {config: {conditions: sensing}}, {config: {conditions: shifted}}]
validation: {episodes: 150, n_evaluations: 2, scenes: *tracks}
dagger:
  labels: 80000
  rounds: 16
  updates: 22000
  batch_size: 256
  n_envs: 32
  action_noise: 0.1
  beta_decay_fraction: 0.5
  expert_config: {replan_distance: 1.5}
ppo:
  steps: 14000000
  n_envs: 2048
  n_steps: 32
  batch_size: 8192
  group_size: 4
  learning_rate: 0.0003
  std: 0.08
  final_std: 0.04
  kl_coef: 0
  critic_warmup: 600000
