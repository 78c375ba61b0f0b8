# The student of `make demo`: a smaller `delivery-quick` on MAVPHumans-v0, without memory.
base: delivery-quick
env: MAVPHumans-v0
features: {memory: []}
network: {encoder: [48, 64], hidden: [128, 128]}
training:
  config: {solid_room: true}
  scenes: [{config: {n_humans: 5}}]
validation: {episodes: 500, n_evaluations: 4, scenes: [{}]}
ppo:
  steps: 10000000
  n_steps: 16
  gae_lambda: 0.78
  learning_rate: 0.002
  vf_coef: 6
  penalty_warmup: 5000000
