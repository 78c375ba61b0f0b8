# DAgger alone on MAVPWaypoints-v0. Plans are slow to compute, so each label is mirrored into four.
env: MAVPWaypoints-v0
features: {target: [next_position, quad_position]}
symmetry_augmentation: [x, y]
network: {hidden: [192, 192], action_scale: 0.5}
validation: {episodes: 200, n_evaluations: 4}
dagger:
  labels: 32000
  rounds: 16
  updates: 10000
  batch_size: 256
  n_envs: 16
  action_noise: 0.15
  beta_decay_fraction: 1.0
  expert_config: {replan_distance: 1.5}
