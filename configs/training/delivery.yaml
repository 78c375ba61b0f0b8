# The pretrained policy of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0. `delivery-base` shuns whatever is below or above it,
# and exploration does not undo that. So the planning layer shows it how to deliver onto a table and pass under a lintel.
base: delivery-base
init: runs/delivery-base
practice:
  config:
    reward: {time: 0.05, near_miss: 16}
  scenes:
    - {config: {reward: {crash: 65}}, share: 18}
    - {config: {conditions: field}, share: 48}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, share: 9}
    - config: {time_limit: 12, reward: &cheap {time: 0.3, near_miss: 6, near_distance: 0.15, crash: 20}}
      share: 14
      variety: &rooms
        length: [5.5, 9]
        width: [2.8, 5]
        ceiling: [2.4, 3]
        furniture: [1, 3]
        goal_table: 0.4
        recipient: 0.2
        people_density: [0, 0.02]
    - config: {conditions: field, time_limit: 12, reward: *cheap}
      share: 11
      variety:
        <<: *rooms
        people_density: [0, 0.1]
        person_width: [0.35, 0.55]
        person_speed: [0.8, 1.3]
        scripted: 0.35
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.0]}
validation:
  episodes: 1000
  times: 1
  scenes:
    - {}
    - config: {conditions: field}
    - config:
        n_humans: 0
        goal: [2.2, 0.3, 0.9]
        boxes: {desk: {center: [2.2, 0.2, 0.33], size: [0.8, 1.2, 0.66]}}
      share: 0.5
ppo:
  steps: 28000000
  n_steps: 16
  learning_rate: 0.0003
  ent_coef: 0.001
  critic_warmup: 800000
  curriculum: []
  guidance:
    weight: 0.06
    dagger: {expert: hybrid, labels: 130000, rounds: 130, n_envs: 8, batch_size: 256, expert_until: 0.8}
    scenes:
      - variety: &empty {<<: *rooms, goal_table: 0, people_density: [0, 0]}
      - {config: {conditions: shifted}, variety: *empty}
      - variety: {<<: *empty, furniture: [0, 2], goal_table: 1}
      - {config: {conditions: field}, variety: {<<: *rooms, goal_table: 0.6}}
