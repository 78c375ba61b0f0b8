# The pretrained policy of MAVPCircle-v0. It is paid for staying near the goal, and never comes to rest.
# The goal changes sides twice in a lap and always turns left, so the scene is not mirrored.
base: delivery-quick
env: MAVPCircle-v0
features: {canonicalize_x: false, canonicalize_y: false}
network: {encoder: [48, 64], hidden: [160, 160]}
training:
  config:
    solid_room: true
    time_limit: 28
    reward: {tracking: 7, tracking_scale: 0.7, time: 0, success: 0, near_miss: 15, crash: 70}
  scenes: [{}, {config: {conditions: field}, weight: 3}, {config: {conditions: shifted}}]
validation:
  episodes: 400
  n_evaluations: 2
  scenes: [{config: {time_limit: 14}}, {config: {time_limit: 14, conditions: field}}]
ppo:
  steps: 28000000
  n_steps: 16
  gamma: 0.975
  gae_lambda: 0.8
  learning_rate: 0.002
  vf_coef: 2
  penalty_warmup: 16000000
  shaping_potential: 0
