# `delivery-rooms` is quicker than the expert. This short run spends some of that time on safety, above all in the hall.
base: delivery-rooms
init: runs/delivery-rooms
training:
  config:
    reward: {near_miss: 26, crash: 120}
  scenes:
    - {config: {reward: {crash: 140}}, weight: 22}
    - {config: {conditions: field}, weight: 34}
    - {env: MAVPDeliveryCrowd-v0, config: {reward: {crash: 200}}, weight: 18}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: shifted, reward: {crash: 200}}, weight: 7}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, weight: 7}
    - config: {time_limit: 12, reward: &cheap {time: 0.4, near_miss: 6, near_distance: 0.15, crash: 45}}
      weight: 7
      procedural: &rooms
        length: [5.5, 9]
        width: [2.8, 5]
        ceiling: [2.4, 3]
        furniture: [1, 3]
        goal_table: 0.4
        recipient: 0.2
        people_density: [0, 0.02]
    - {config: {conditions: field, time_limit: 12, reward: *cheap}, weight: 5, procedural: *rooms}
validation:
  n_evaluations: 1
  scenes: [{}, {config: {conditions: field}}, {env: MAVPDeliveryCrowd-v0}]
ppo:
  steps: 28000000
  learning_rate: 0.0002
  reward_scale: 0.07
  ent_coef: 0.0005
  guidance: null
