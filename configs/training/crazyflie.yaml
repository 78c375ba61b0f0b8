# The pretrained policy of MAVPDeliveryCrazyflie-v0. Train `delivery` first: what it knows of people carries over.
env: MAVPDeliveryCrazyflie-v0
init: runs/delivery
init_env: MAVPDelivery-v0
features: {mirror: true, memory: [0.2, 0.8], clearance_map: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  config:
    reward: {crash: 35, near_miss: 5, near_distance: 0.25, effort: 0.1, time: 0.25, success: 8}
  scenes:
    - {share: 50}
    - {config: {conditions: field}, share: 50}
validation:
  episodes: 300
  times: 3
  scenes: [{}, {config: {conditions: field}}]
ppo:
  steps: 10000000
  n_envs: 2048
  n_steps: 16
  batch_size: 4096
  action_repeat: 2
  gamma: 0.985
  gae_lambda: 0.85
  learning_rate: 0.0007
  std: [0.25, 0.25, 0.12]
  final_std: [0.15, 0.15, 0.06]
  anchor: 0
  critic_warmup: 260000
  replay_failures: 0.2
