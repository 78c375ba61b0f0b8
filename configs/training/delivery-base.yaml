# What `delivery-rooms` and `humans` start from: `delivery-quick`, trained for an hour more on more scenes.
base: delivery-quick
init: runs/delivery-quick
training:
  config:
    reward: {time: 0, near_miss: 24, crash: 70}
  scenes:
    - {config: {reward: {crash: 58}}, weight: 16}
    - {config: {conditions: field}, weight: 38}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, weight: 7}
    - config: {conditions: shifted, reward: {near_miss: 6}}
      weight: 4
      procedural: &procedural
        length: [5, 12]
        width: [2.6, 7]
        ceiling: [2.2, 3.3]
        anywhere: 0.15
        furniture: [0, 3]
        goal_table: 0.2
        recipient: 0.2
        people_density: [0, 0.14]
        person_width: [0.35, 0.55]
        person_height: [1.5, 2.0]
        person_speed: [0.8, 1.3]
        person_acceleration: [1, 2.5]
        scripted: 0.35
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.0]}
    - {config: {conditions: field, reward: {near_miss: 6}}, weight: 5, procedural: *procedural}
    # Where a crash is dear, waiting in front of a counter beats learning to cross it.
    - config: {time_limit: 11, reward: &cheap {time: 0.3, near_miss: 3, near_distance: 0.15, crash: 6}}
      weight: 20
      procedural: &furnished
        length: [5.5, 8]
        width: [2.8, 5]
        ceiling: [2.5, 3]
        furniture: [1, 2]
        goal_table: 0.4
        recipient: 0.2
        people_density: [0, 0.03]
    - {config: {conditions: field, time_limit: 11, reward: *cheap}, weight: 10, procedural: *furnished}
validation: {episodes: 2000, n_evaluations: 8}
ppo:
  steps: 290000000
  n_envs: 4096
  batch_size: 4096
  gamma: 0.993
  gae_lambda: 0.78
  learning_rate: 0.001
  ent_coef: 0.003
  final_ent_coef: 0.0005
  vf_coef: 6
  penalty_warmup: 0
  critic_warmup: 600000
  kl_coef: 0
  curriculum:  # it first learns to be quick, and then spends some of that time on safety
    - {config: {reward: {time: 0.15, near_miss: 10, crash: 36}}, success_threshold: 1, max_fraction: 0.6452, weights: &open [22, 48, 10, 9, 11, 0, 0]}
    - {config: {reward: {time: 0.1, near_miss: 10}}, success_threshold: 1, max_fraction: 0.8391, weights: *open}
