format_version: 1
env: MAVPDelivery-v0
config: {}
seed: 0
device: cpu
threads: 1
precision: auto
checkpoint_seconds: 30.0
init: null
features:
  ignore: [time, recent_actions]
  mirror: true
  target: [goal, load_position]
  differences: []
  logarithms: []
  memory: [0.08, 0.25, 0.8]
  clearance_map: false
  lookahead: true
network:
  encoder: [32, 32]
  hidden: [128, 128]
  shared_encoder: true
  action_scale: 1.0
reflect: []
practice:
  config: {}
  scenes:
  - env: null
    config: {}
    share: 28.0
    variety: null
  - env: null
    config: {conditions: field}
    share: 44.0
    variety: null
  - env: MAVPDeliveryCrowd-v0
    config: {}
    share: 6.0
    variety: null
  - env: MAVPDeliveryCrowd-v0
    config: {conditions: field}
    share: 10.0
    variety: null
  - env: null
    config: {}
    share: 6.0
    variety:
      length: [5.0, 13.0]
      width: [2.6, 9.0]
      ceiling: [2.1, 3.5]
      anywhere: 0.15
      boxes: [0, 2]
      people_density: [0.05, 0.25]
      person_width: [0.3, 0.6]
      person_height: [1.5, 2.0]
      person_speed: [0.8, 1.2]
      vehicle:
        load_mass: [0.015, 0.15]
        cable_length: [0.5, 1.05]
      spread: 0.1
      tracks: []
      recorded: 0.5
  - env: null
    config: {conditions: field}
    share: 6.0
    variety:
      length: [5.0, 13.0]
      width: [2.6, 9.0]
      ceiling: [2.1, 3.5]
      anywhere: 0.15
      boxes: [0, 2]
      people_density: [0.05, 0.25]
      person_width: [0.3, 0.6]
      person_height: [1.5, 2.0]
      person_speed: [0.8, 1.2]
      vehicle:
        load_mass: [0.015, 0.15]
        cable_length: [0.5, 1.05]
      spread: 0.1
      tracks: []
      recorded: 0.5
  exact_vehicle: true
validation:
  episodes: 400
  times: 1
  scenes:
  - env: null
    config: {}
    share: 1.0
    variety: null
  - env: null
    config: {conditions: field}
    share: 1.0
    variety: null
forecast: {optimizer: muon, learning_rate: 0.006, weight_decay: 0.02, rounds: 16}
bc: {optimizer: muon, learning_rate: 0.002, weight_decay: 0.0, dataset: mavp/delivery/nmpc-v0,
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
  replay_failures: 0.0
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
  replay_failures: 0.0
  steps: 2000000
  horizon: 20
  action_repeat: 1
  decay: 0.97
  most_gradient: 100.0
  through_crashes: true
  cost: {distance: 0.6, arrival: 2.0, goal_slack: 0.1, settling: 0.5, collision: 20.0,
    per_metre: true, taper: 0.1, margin: 0.15, flatness: 4.0, gaps: 0.0, walls: 10.0,
    effort: 0.01}
  critic: {optimizer: muon, learning_rate: 0.002, weight_decay: 0.0, gamma: 0.97,
    td_lambda: 0.95, n_epochs: 1, minibatches: 4}
ppo:
  optimizer: muon
  learning_rate: 0.001
  weight_decay: 0.0
  n_envs: 512
  curriculum: []
  replay_failures: 0.0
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
  group_size: 1
  privileged_critic: false
  critic_hidden: null
  critic_learning_rate: 0.002
  critic_warmup: 200000
  anchor: 0.05
  anchor_steps: 1000000
sac: null
