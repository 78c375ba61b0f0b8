# The pretrained policy of MAVPThrow-v0.
env: MAVPThrow-v0
features: {target: [goal, landing_position], logarithms: [miss_distance], differences: [[goal, quad_position]]}
reflect: [x, y]
network: {hidden: [192, 192], action_scale: 0.5}
validation: {episodes: 200, times: 4}
dagger:
  labels: 32000
  rounds: 16
  updates: 10000
  batch_size: 256
  n_envs: 16
  noise: 0.1
  expert_until: 1.0
  expert_config: {replan_distance: 1.5}
