format_version: 1
env: MAVPDelivery-v0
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
  target: [goal, load_position]
  differences: []
  logarithms: []
  memory: [0.3]
  clearance_map: false
  lookahead: false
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
    variety: null
  exact_vehicle: false
validation:
  episodes: 2
  times: 2
  scenes:
  - env: null
    config: {}
    share: 1.0
    variety: null
forecast: null
bc: null
dagger: null
apg: null
ppo:
  optimizer: muon
  learning_rate: 0.001
  weight_decay: 0.0
  n_envs: 2
  curriculum: []
  replay_failures: 0.0
  steps: 48
  action_repeat: 1
  gamma: 0.99
  reward_scale: 0.1
  cost_limit: null
  n_steps: 8
  batch_size: 8
  n_epochs: 1
  gae_lambda: 0.9
  clip_range: 0.2
  ent_coef: 0.0
  vf_coef: 0.5
  max_grad_norm: 1.0
  std: 0.5
  final_std: 0.15
  group_size: 1
  privileged_critic: false
  critic_hidden: null
  critic_learning_rate: 0.002
  critic_warmup: 0
  anchor: 0.05
  anchor_steps: 1000000
sac: null
