# The pretrained policy of MAVPThrow-v0.
env: MAVPThrow-v0
features:
  target: [goal, landing_position]
  logarithms: [miss_distance]
  differences: [[goal, quad_position]]
  memory: [0.15, 0.6]
reflect: [x, y]
network: {hidden: [192, 192], action_scale: 0.5}
practice:
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}, {config: {conditions: shifted}}]
validation: {episodes: 150, times: 2, scenes: *tracks}
dagger:
  labels: 110000
  rounds: 22
  updates: 30000
  batch_size: 256
  n_envs: 32
  noise: 0.1
  expert_until: 0.5
  expert_config: {replan_distance: 1.5}
