# The pretrained policy of MAVPDeliveryCrazyflie-v0. It is small enough for the drone's own processor.
env: MAVPDeliveryCrazyflie-v0
features: {mirror: true, memory: [0.2, 0.8], clearance_map: true}
network: {encoder: [32, 32], shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  config:
    reward: {crash: 30, near_miss: 5, near_distance: 0.25, effort: 0.1, time: 0.5, success: 8}
  scenes: [{}, {config: {conditions: field}}]
validation:
  episodes: 400
  times: 3
  scenes: [{}, {config: {conditions: field}}]
dagger: {labels: 120000, rounds: 8, updates: 5000, expert_until: 0.4, weight_decay: 0.1, n_envs: 32}
ppo:
  steps: 20000000
  n_envs: 2048
  n_steps: 16
  batch_size: 4096
  action_repeat: 2
  gamma: 0.985
  gae_lambda: 0.85
  learning_rate: 0.001
  std: [0.3, 0.3, 0.12]
  final_std: [0.15, 0.15, 0.06]
  anchor: 0
  critic_warmup: 260000
  replay_failures: 0.2
