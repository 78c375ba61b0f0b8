# The pretrained policy of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0. Train `delivery-clone` first.
env: MAVPDelivery-v0
init: runs/delivery-clone
features: {mirror: true, memory: [0.2, 0.8], clearance_map: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  config:
    reward: {crash: 35, near_miss: 5, near_distance: 0.25, effort: 0.05, time: 0.25, success: 8}
  scenes:
    - {share: 38}
    - {config: {conditions: field}, share: 38}
    - share: 12
      variety: &variety
        length: [5, 13]
        width: [2.6, 9]
        ceiling: [2.1, 3.5]
        anywhere: 0.15
        boxes: [0, 1]
        people_density: [0.08, 0.28]
        person_width: [0.3, 0.6]
        person_height: [1.5, 2.0]
        person_speed: [0.8, 1.2]
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.05]}
    - {config: {conditions: field}, share: 12, variety: *variety}
validation:
  episodes: 300
  times: 5
  scenes: [{}, {config: {conditions: field}}]
ppo:
  steps: 45000000
  n_envs: 2048
  n_steps: 16
  batch_size: 4096
  action_repeat: 2
  gamma: 0.985
  gae_lambda: 0.85
  learning_rate: 0.0018
  std: 0.32
  final_std: 0.14
  anchor: 0
  critic_warmup: 130000
  replay_failures: 0.2
  curriculum:  # with the full cost of a crash, a beginner learns to wait
    - {config: {goal_radius: 0.25, goal_speed: 0.5, reward: {crash: 8}}, success: 0.7, until: 0.08}
    - {config: {goal_speed: 0.3, reward: {crash: 18}}, success: 0.88, until: 0.3}
