# The pretrained policy of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0. PPO corrects the action of a planning layer.
env: MAVPDelivery-v0
features: {mirror: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  config:
    reward: {crash: 75, near_miss: 8, near_distance: 0.2, effort: 0, time: 0.6, success: 8}
  scenes:
    - {share: 28}
    - {config: {conditions: field}, share: 44}
    - {env: MAVPDeliveryCrowd-v0, share: 6}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, share: 10}
    - share: 6
      variety: &variety
        length: [5, 13]
        width: [2.6, 9]
        ceiling: [2.1, 3.5]
        anywhere: 0.15
        boxes: [0, 2]
        people_density: [0.05, 0.25]
        person_width: [0.3, 0.6]
        person_height: [1.5, 2.0]
        person_speed: [0.8, 1.2]
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.05]}
    - {config: {conditions: field}, share: 6, variety: *variety}
validation:
  episodes: 1000
  times: 1
  scenes: [{}, {config: {conditions: field}}]
# A correction changes the outcome far less than people's turns do. With smaller batches or no groups, PPO follows that noise.
ppo:
  steps: 7000000
  n_envs: 4096
  n_steps: 16
  batch_size: 16384
  group_size: 8
  action_repeat: 2
  gamma: 0.99
  reward_scale: 0.05
  gae_lambda: 0.9
  learning_rate: 0.0005
  std: [0.25, 0.25, 0.1]
  final_std: [0.18, 0.18, 0.08]
  anchor: 0.01
  anchor_steps: 7000000
  critic_warmup: 700000
  replay_failures: 0.3
