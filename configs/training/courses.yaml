# The pretrained policy of Pillar, Slalom, HighBar and Opening. The last two have gaps that are lower than the vehicle,
# and exploration does not find the swing that passes them. So the curriculum begins with the wider gaps of the last six scenes.
base: delivery-quick
env: MAVPOpening-v0
network: {encoder: [64, 64], hidden: [192, 192]}
training:
  config:
    solid_room: true
    time_limit: 12
    reward: {time: 0.3, near_miss: 6, near_distance: 0.08, success: 10, crash: 40}
  scenes:
    - {config: {conditions: field}, weight: 3}
    - {config: {conditions: shifted}, weight: 4}
    - {weight: 1}
    - {env: MAVPHighBar-v0, config: {conditions: field}, weight: 2}
    - {env: MAVPHighBar-v0, config: {conditions: shifted}, weight: 2}
    - {env: MAVPSlalom-v0, config: {conditions: field}, weight: 2}
    - {env: MAVPSlalom-v0, config: {conditions: shifted}, weight: 3}
    - {env: MAVPPillar-v0, config: {conditions: field}, weight: 1}
    - {env: MAVPPillar-v0, config: {conditions: shifted}, weight: 1}
    - weight: 0.01
      config:
        conditions: shifted
        boxes: {below: {center: [0, 0, -0.2]}, above: {center: [0, 0, 2.75]}, left: {center: [0, 1.7, 1.35]}, right: {center: [0, -1.7, 1.35]}}
    - weight: 0.01
      config:
        conditions: shifted
        boxes: {below: {center: [0, 0, 0.05]}, above: {center: [0, 0, 2.6]}, left: {center: [0, 1.5, 1.35]}, right: {center: [0, -1.5, 1.35]}}
    - weight: 0.01
      config:
        conditions: shifted
        boxes: {below: {center: [0, 0, 0.17]}, above: {center: [0, 0, 2.53]}, left: {center: [0, 1.42, 1.35]}, right: {center: [0, -1.42, 1.35]}}
    - {env: MAVPHighBar-v0, weight: 0.01, config: {conditions: shifted, boxes: {bar: {center: [0, 0, -0.55]}}}}
    - {env: MAVPHighBar-v0, weight: 0.01, config: {conditions: shifted, boxes: {bar: {center: [0, 0, -0.28]}}}}
    - {env: MAVPHighBar-v0, weight: 0.01, config: {conditions: shifted, boxes: {bar: {center: [0, 0, -0.13]}}}}
validation:
  episodes: 200
  n_evaluations: 2
  scenes:
    - config: {conditions: field}
    - config: {conditions: shifted}
    - {env: MAVPHighBar-v0}
    - {env: MAVPHighBar-v0, config: {conditions: shifted}}
    - {env: MAVPSlalom-v0}
    - {env: MAVPSlalom-v0, config: {conditions: shifted}}
    - {env: MAVPPillar-v0}
ppo:
  steps: 32000000
  n_steps: 16
  gamma: 0.993
  gae_lambda: 0.8
  learning_rate: 0.0015
  vf_coef: 4
  final_ent_coef: 0.0005
  penalty_warmup: 0
  curriculum:
    - {config: {reward: {crash: 3, near_miss: 2}}, success_threshold: 0.8, max_fraction: 0.12, weights: [0, 0, 0, 0, 0, 0, 1, 0, 1, 4, 0, 0, 3, 0, 0]}
    - {config: &lenient {reward: {crash: 6, near_miss: 2}}, success_threshold: 0.8, max_fraction: 0.2, weights: [0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 4, 0, 1, 3, 0]}
    - {config: *lenient, success_threshold: 0.8, max_fraction: 0.3, weights: [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 5, 0, 1, 3]}
    - {config: {reward: {crash: 10, near_miss: 3}}, success_threshold: 0.9, max_fraction: 0.5}
