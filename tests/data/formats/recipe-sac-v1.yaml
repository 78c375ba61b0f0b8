format_version: 1
env: MAVPHumans-v0
config: {}
seed: 0
device: cpu
threads: 1
precision: auto
checkpoint_seconds: 30.0
init: null
features:
  ignore: [time, recent_actions]
  mirror: false
  target: [goal, quad_position]
  differences: []
  logarithms: []
network:
  encoder: [64, 64]
  hidden: [128, 128]
  shared_encoder: false
  action_scale: 1.0
reflect: []
practice:
  config: {}
  scenes:
  - env: null
    config: {}
    share: 1.0
validation:
  episodes: 200
  times: 10
  scenes:
  - env: null
    config: {}
    share: 1.0
bc: null
dagger: null
apg: null
ppo: null
sac:
  optimizer: adam
  learning_rate: 0.001
  weight_decay: 0.0
  n_envs: 32
  curriculum: []
  steps: 1000000
  action_repeat: 1
  gamma: 0.99
  reward_scale: 0.1
  cost_limit: null
  buffer_size: 300000
  learning_starts: 5000
  batch_size: 256
  gradient_steps: 1
  tau: 0.01
  ent_coef: 0.02
