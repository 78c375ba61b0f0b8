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
dagger: null
apg:
  optimizer: muon
  learning_rate: 0.004
  weight_decay: 0.0
  n_envs: 2
  curriculum: []
  steps: 128
  horizon: 4
  action_repeat: 2
  decay: 0.97
  most_gradient: 100.0
  through_crashes: true
  cost: {distance: 0.6, arrival: 2.0, goal_slack: 0.1, collision: 20.0, margin: 0.15,
    flatness: 4.0, gaps: 0.0, walls: 10.0, effort: 0.01}
ppo: null
sac: null
