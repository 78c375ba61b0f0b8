# The pretrained policy of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0.
# One small network cannot serve exact and noisy sensing equally well, so this grows it, and trains it for longer.
base: delivery-small
init: runs/delivery-small
float16_weights: true
network: {encoder: [128, 128, 192], hidden: [384, 256]}
training:
  scenes:
    - {config: {reward: {crash: 160}}, weight: 43}
    - {config: {conditions: field}, weight: 31}
    - {env: MAVPDeliveryCrowd-v0, config: {reward: {crash: 200}}, weight: 8}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: shifted, reward: {crash: 200}}, weight: 3}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, weight: 4}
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
    - {config: {conditions: field, time_limit: 12, reward: *cheap}, weight: 4, procedural: *rooms}
validation: {episodes: 2000, n_evaluations: 4}
ppo:
  steps: 225000000
  batch_size: 8192
  learning_rate: 0.0006
  ent_coef: 0.001
