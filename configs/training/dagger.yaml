# DAgger alone on MAVPHumans-v0.
env: MAVPHumans-v0
features: {canonicalize_x: true}
symmetry_augmentation: [y]
training:
  config: {time_limit: 8}
  scenes: [{config: {n_humans: 5}}]
validation: {episodes: 400, n_evaluations: 3}
dagger:
  labels: 800000
  rounds: 24
  updates: 30000
  n_envs: 256
  beta_decay_fraction: 0.15
  action_noise: 0.15
