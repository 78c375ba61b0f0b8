# The pretrained policy of MAVPWaypoints-v0. Train `waypoints-clone` first.
env: MAVPWaypoints-v0
init: runs/waypoints-clone
features: {target: [next_position, quad_position]}
network: {hidden: [192, 192], action_scale: 0.5}
validation: {episodes: 200, times: 5}
apg:
  steps: 1500000
  n_envs: 128
  horizon: 32
  action_repeat: 1
  learning_rate: 0.001
  most_gradient: 20
  through_crashes: false
  cost: {margin: 0.35, collision: 10, flatness: 1, effort: 0.5}
