# The pretrained policy of MAVPTeam-v0: one drone's network, which every drone of a team of any size runs.
env: MAVPTeam-v0
features: {canonicalize_x: true, memory: [0.2, 1.0], proximity: true}
network:
  encoder: [64, 64]
  hidden: [224, 224]
  shared_encoder: true
  shared_hidden: true
  levels: [-1, -0.68, -0.4, -0.17, 0, 0.17, 0.4, 0.68, 1]
checkpoint_seconds: 60
training:
  exact_vehicle: true
  config:
    reward: {time: 0.25, effort: 0, near_miss: 6, near_distance: 0.2, success: 10, crash: 25}
  scenes:
    - {config: {n_drones: 2, conditions: field}, weight: 26}
    - {config: {n_drones: 3, conditions: field}, weight: 42}
    - {config: {n_drones: 4, conditions: field}, weight: 14}
    - {config: {n_drones: 2}, weight: 7}
    - {config: {n_drones: 3}, weight: 11}
validation:
  episodes: 150
  n_evaluations: 3
  scenes:
    - config: {n_drones: 2, conditions: field}
    - config: {n_drones: 3, conditions: field}
    - {config: {n_drones: 4, conditions: field}, weight: 0.3}
ppo:
  steps: 36000000
  n_envs: 1024
  n_steps: 16
  batch_size: 2048
  action_repeat: 2
  gamma: 0.99
  gae_lambda: 0.82
  learning_rate: 0.0014
  weight_decay: 0.02
  ent_coef: 0.003
  final_ent_coef: 0.0005
  vf_coef: 6
  max_grad_norm: 20
  sample_fraction: 0.5
  penalty_warmup: 20000000
  shaping_potential: 4
  single_file_cost: 4
  single_file_steps: 14000000
  curriculum:
    - {config: {wall: {opening: 1.3}}, success_threshold: 0.4, max_fraction: 0.12}
    - {config: {wall: {opening: 0.9}}, success_threshold: 0.55, max_fraction: 0.17}
    - {config: {wall: {opening: 0.7}}, success_threshold: 0.6, max_fraction: 0.23}
