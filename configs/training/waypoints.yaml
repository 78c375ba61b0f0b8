# The pretrained policy of MAVPWaypoints-v0. Plans are slow to compute, so each label is mirrored into four.
env: MAVPWaypoints-v0
features: {target: [next_position, quad_position], memory: [0.15, 0.6]}
symmetry_augmentation: [x, y]
network: {hidden: [192, 192], action_scale: 0.5}
training:
  scenes: &tracks [{}, {config: {conditions: field}, weight: 2}, {config: {conditions: shifted}}]
validation: {episodes: 150, n_evaluations: 2, scenes: *tracks}
dagger:
  labels: 32000
  rounds: 16
  updates: 8000
  batch_size: 256
  n_envs: 16
  action_noise: 0.15
  beta_decay_fraction: 1.0
  expert_config: {replan_distance: 1.5}
apg:
  steps: 3000000
  n_envs: 192
  horizon: 32
  action_repeat: 1
  learning_rate: 0.001
  max_grad_norm: 20
  continue_after_crash: false
  cost: {margin: 0.35, collision: 10, vertical_scale: 1, effort: 0.5}
