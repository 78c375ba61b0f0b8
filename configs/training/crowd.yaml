# The pretrained policy of MAVPCrowd-v0. PPO corrects the action of a planning layer.
env: MAVPCrowd-v0
features: {mirror: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  config:
    solid_room: true
    reward: {crash: 80, near_miss: 8, near_distance: 0.2, effort: 0, time: 0.5, success: 8}
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}]
validation: {episodes: 200, times: 1, scenes: *tracks}
ppo:
  steps: 1500000
  n_envs: 2048
  n_steps: 16
  batch_size: 8192
  group_size: 8
  action_repeat: 2
  gamma: 0.985
  reward_scale: 0.05
  learning_rate: 0.0005
  std: [0.25, 0.25, 0.1]
  final_std: [0.18, 0.18, 0.08]
  anchor: 0
  critic_warmup: 300000
