# The pretrained policy of MAVPTunnel-v0.
env: MAVPTunnel-v0
features: {target: [goal, load_position], memory: [0.15, 0.6]}
network: {action_scale: 0.25}
training:
  scenes: &tracks [{}, {config: {conditions: field}, weight: 2}, {config: {conditions: shifted}}]
validation: {episodes: 100, n_evaluations: 2, scenes: *tracks}
dagger:
  labels: 300000
  rounds: 20
  updates: 24000
  batch_size: 256
  n_envs: 64
  action_noise: 0.05
  beta_decay_fraction: 0.3
  expert_config: {cold_start_solves: 8}
