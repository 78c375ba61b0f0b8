# The pretrained policy of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0: a plain network, trained by PPO from scratch.
env: MAVPDelivery-v0
features: {mirror: true, fold: true, memory: [0.1, 0.35, 1.2], proximity: true}
network:
  encoder: [96, 128]
  hidden: [192, 192]
  shared_encoder: true
  shared_hidden: true
  levels: [-1, -0.5, -0.17, 0, 0.17, 0.5, 1]
checkpoint_seconds: 120
practice:
  exact_vehicle: true
  config:
    reward: {time: 0.1, effort: 0, near_miss: 12, success: 7, crash: 35}
  scenes:
    - {config: {conditions: field}, share: 44}
    - {config: {n_humans: 7}, share: 22}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, share: 10}
    - share: 12
      variety: &variety
        length: [5, 12]
        width: [2.6, 7]
        ceiling: [2.2, 3.3]
        anywhere: 0.15
        furniture: [0, 2]
        goal_table: 0.2
        recipient: 0.2
        people_density: [0, 0.15]
        person_width: [0.35, 0.55]
        person_height: [1.5, 2.0]
        person_speed: [0.8, 1.3]
        person_acceleration: [1, 2.5]
        scripted: 0.35
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.0]}
    - {config: {conditions: field}, share: 12, variety: *variety}
validation:
  episodes: 1000
  times: 10
  scenes: [{}, {config: {conditions: field}}]
ppo:
  steps: 12000000
  n_envs: 4096
  n_steps: 16
  batch_size: 4096
  action_repeat: 2
  gamma: 0.993
  gae_lambda: 0.85
  learning_rate: 0.002
  weight_decay: 0.02
  ent_coef: 0.007
  final_ent_coef: 0.001
  vf_coef: 12
  max_grad_norm: 20
  sample_share: 0.5
  penalty_warmup: 15000000
  settling: 4
