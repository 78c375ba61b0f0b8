# What `humans` starts from: DAgger, and then PPO, in rooms and conditions of many kinds.
env: MAVPHumans-v0
features: {mirror: true, memory: [0.4]}
network: {shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  config:
    solid_room: true
    reward: {crash: 45, near_miss: 5, near_distance: 0.2, effort: 0.02, time: 0.6, success: 8}
  scenes:
    - {config: {n_humans: 5}, share: 14}
    - {config: {n_humans: 8, room: [6, 3, 2.2]}, share: 12}
    - {config: {n_humans: 7, conditions: field}, share: 14}
    - {config: {n_humans: 7, conditions: field, wind: &windy {speed: 2, speed_drop: 0.5, gust: 0.5}}, share: 16}
    - {env: MAVPCrowd-v0, share: 8}
    - {env: MAVPCrowd-v0, config: {conditions: field, wind: *windy}, share: 10}
    - share: 13
      variety: &variety
        length: [5, 13]
        width: [2.6, 8]
        ceiling: [2.1, 3.3]
        anywhere: 0.15
        boxes: [0, 2]
        people_density: [0.03, 0.25]
        person_width: [0.3, 0.6]
        person_height: [1.5, 2.0]
        vehicle: {load_mass: [0.008, 0.06], cable_length: [0.5, 1.05]}
    - {config: {conditions: field}, share: 13, variety: *variety}
validation:
  episodes: 500
  times: 3
  scenes:
    - {}
    - config: {n_humans: 8}
    - config: {n_humans: 8, conditions: field}
    - {env: MAVPCrowd-v0, config: {conditions: field}}
dagger: {labels: 400000, rounds: 20, updates: 14000, n_envs: 256, expert_until: 0.15, noise: 0.15}
ppo:
  steps: 70000000
  n_envs: 4096
  n_steps: 16
  batch_size: 16384
  group_size: 4
  action_repeat: 2
  gamma: 0.987
  gae_lambda: 0.88
  learning_rate: 0.001
  std: [0.4, 0.4, 0.35]
  final_std: 0.18
  anchor: 0
  critic_warmup: 600000
