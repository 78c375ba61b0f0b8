format_version: 1
env: MAVPHumans-v0
config: {time_limit: 0.5}
seed: 0
device: cpu
threads: 1
precision: float32
checkpoint_seconds: 0.0
init: null
features:
  ignore: [time, recent_actions]
  mirror: false
  target: [goal, quad_position]
  differences: []
  logarithms: []
network:
  encoder: [4]
  hidden: [4]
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
  episodes: 2
  times: 2
  scenes:
  - env: null
    config: {}
    share: 1.0
bc: null
dagger:
  optimizer: muon
  learning_rate: 0.002
  weight_decay: 0.0
  n_envs: 2
  curriculum: []
  expert: nmpc
  expert_config: {}
  labels: 24
  rounds: 3
  updates: 6
  batch_size: 4
  expert_until: 0.2
  noise: 0.1
apg: null
ppo: null
sac: null
