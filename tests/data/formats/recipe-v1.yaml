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
bc: {optimizer: muon, learning_rate: 0.002, weight_decay: 0.0, dataset: mavp/humans/nmpc-v0,
  updates: 5000, batch_size: 512}
dagger:
  optimizer: muon
  learning_rate: 0.002
  weight_decay: 0.0
  n_envs: 32
  curriculum:
  - config: {n_humans: 2}
    success: 0.8
    until: 0.5
  expert: nmpc
  expert_config: {}
  labels: 100000
  rounds: 20
  updates: 5000
  batch_size: 512
  expert_until: 0.2
  noise: 0.1
apg:
  optimizer: muon
  learning_rate: 0.004
  weight_decay: 0.0
  n_envs: 256
  curriculum: []
  steps: 2000000
  horizon: 20
  action_repeat: 2
  decay: 0.97
  most_gradient: 100.0
  through_crashes: true
  cost: {distance: 0.6, arrival: 2.0, goal_slack: 0.1, collision: 20.0, margin: 0.15,
    flatness: 4.0, gaps: 0.0, walls: 10.0, effort: 0.01}
ppo:
  optimizer: muon
  learning_rate: 0.001
  weight_decay: 0.0
  n_envs: 512
  curriculum: []
  steps: 1000000
  action_repeat: 1
  gamma: 0.99
  reward_scale: 0.1
  cost_limit: {limit: 0.01, rate: 5.0, most: 200.0}
  n_steps: 32
  batch_size: 2048
  n_epochs: 1
  gae_lambda: 0.9
  clip_range: 0.2
  ent_coef: 0.0
  vf_coef: 0.5
  max_grad_norm: 1.0
  std: 0.5
  final_std: 0.15
  critic_learning_rate: 0.002
  critic_warmup: 200000
  anchor: 0.05
  anchor_steps: 1000000
sac: null
