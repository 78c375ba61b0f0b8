# The pretrained policy for flying among people. Train `humans-base` first: it learns to be quick, and this lowers its collision rate.
env: MAVPHumans-v0
init: runs/humans-base
features: {mirror: true}
network: {hidden: [192, 192]}
practice:
  config: {time_limit: 10, control_period: 0.1}
  scenes:
    - {config: {n_humans: 4}, share: 22}
    - {config: {n_humans: 8}, share: 43}
    - {config: {n_humans: 8, people: {area: [6, 3.6]}}, share: 22}  # the same people, closer together
    - {env: MAVPCrowd-v0, config: {time_limit: 15}, share: 8}
    - config:
        n_humans: 1
        start: &anywhere {low: [-2.6, -1.1, 1.05], high: [2.6, 1.1, 2.2]}
        goal: *anywhere
        wind: {speed: 0.7, gust: 0.3}
        randomize: {load_mass: 0.5, cable_length: 0.2, quad_drag: 0.3}
      share: 5
validation:
  episodes: 1500
  times: 2
  scenes: [{}, {config: {n_humans: 8}}]
apg:
  steps: 18000000
  n_envs: 768
  action_repeat: 1
  learning_rate: 0.0025
  decay: 0.96
  most_gradient: 300
  cost: {collision: 70, walls: 20}
