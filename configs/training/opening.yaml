# The pretrained policy of MAVPOpening-v0. The clone learns to line up with the gap, and PPO to swing the load through it.
env: MAVPOpening-v0
features: {mirror: true, memory: [0.15, 0.6]}
network: {encoder: [32, 32], shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  config: {solid_room: true, time_limit: 8, reward: {crash: 8, near_miss: 3, near_distance: 0.06, time: 0.5, success: 12}}
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}, {config: {conditions: shifted}}]
validation: {episodes: 150, times: 2, scenes: *tracks}
dagger: {labels: 160000, rounds: 16, updates: 10000, batch_size: 256, n_envs: 64, noise: 0.05, expert_until: 0.5}
ppo:
  steps: 12000000
  n_envs: 2048
  n_steps: 16
  action_repeat: 2
  batch_size: 8192
  group_size: 4
  gamma: 0.985
  learning_rate: 0.0006
  std: 0.2
  final_std: 0.08
  anchor: 0
  critic_warmup: 600000
