# The pretrained policy of Pillar, Slalom and HighBar.
env: MAVPSlalom-v0
features: {mirror: true, memory: [0.4]}
network: {encoder: [48, 48], shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  config: {solid_room: true, time_limit: 12, reward: {crash: 30, near_miss: 6, near_distance: 0.1, time: 0.5}}
  scenes: &courses
    - {env: MAVPPillar-v0, share: 0.3}
    - {env: MAVPSlalom-v0, share: 0.6}
    - {env: MAVPHighBar-v0}
    - {env: MAVPPillar-v0, config: &rough {conditions: field, wind: {speed: 2, speed_drop: 1, gust: 0.5}}, share: 0.6}
    - {env: MAVPSlalom-v0, config: *rough, share: 1.5}
    - {env: MAVPHighBar-v0, config: *rough, share: 2}
    - {env: MAVPSlalom-v0, config: {conditions: shifted}}
    - {env: MAVPHighBar-v0, config: {conditions: shifted}, share: 1.5}
validation: {episodes: 100, times: 2, scenes: *courses}
dagger: {labels: 200000, rounds: 16, updates: 10000, batch_size: 256, n_envs: 96, noise: 0.1, expert_until: 0.3}
ppo:
  steps: 22000000
  n_envs: 2048
  n_steps: 16
  action_repeat: 2
  batch_size: 8192
  group_size: 4
  gamma: 0.985
  learning_rate: 0.0006
  std: 0.25
  final_std: 0.12
  anchor: 0
  critic_warmup: 600000
