# `delivery-base` shuns whatever is below or above it, and exploration does not undo that.
# So the planning layer shows it how to deliver onto a table and pass under a lintel, while PPO goes on for another hour.
base: delivery-base
init: runs/delivery-base
training:
  config:
    reward: {time: 0.05, near_miss: 20, crash: 85}
  scenes:
    - {config: {reward: {crash: 100}}, weight: 27}
    - {config: {conditions: field}, weight: 46}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, weight: 6}
    - env: MAVPDeliveryCrowd-v0
      weight: 4
      procedural:
        people_density: [0.03, 0.14]
        person_speed: [0.9, 1.5]
        person_acceleration: [1, 2.5]
        scripted: 0.6
    # Where a crash is dear, waiting in front of a counter beats learning to cross it.
    - config: {time_limit: 12, reward: &cheap {time: 0.3, near_miss: 6, near_distance: 0.15, crash: 35}}
      weight: 9
      procedural: &rooms
        length: [5.5, 9]
        width: [2.8, 5]
        ceiling: [2.4, 3]
        furniture: [1, 3]
        goal_table: 0.4
        recipient: 0.2
        people_density: [0, 0.02]
    - config: {conditions: field, time_limit: 12, reward: *cheap}
      weight: 8
      procedural:
        <<: *rooms
        people_density: [0, 0.1]
        person_width: [0.35, 0.55]
        person_speed: [0.8, 1.3]
        scripted: 0.35
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.0]}
validation:
  episodes: 2000
  n_evaluations: 6
  scenes:
    - {}
    - config: {conditions: field}
    - config:
        n_humans: 0
        goal: [2.2, 0.3, 0.9]
        boxes: {desk: {center: [2.2, 0.2, 0.33], size: [0.8, 1.2, 0.66]}}
      weight: 0.5
ppo:
  steps: 280000000
  learning_rate: 0.0007
  ent_coef: 0.002
  final_ent_coef: 0.0003
  critic_warmup: 800000
  curriculum: []
  guidance:
    weight: 0.03
    dagger: {expert: hybrid, labels: 200000, rounds: 100, n_envs: 16, batch_size: 192, beta_decay_fraction: 0.8}
    scenes:
      - procedural: &empty {<<: *rooms, goal_table: 0, people_density: [0, 0]}
      - {config: {conditions: shifted}, procedural: *empty}
      - procedural: {<<: *empty, furniture: [0, 2], goal_table: 1}
      - {config: {conditions: field}, procedural: {<<: *rooms, goal_table: 0.6}}
