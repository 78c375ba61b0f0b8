# The pretrained policy for flying among people. Train `humans-base` first: it learns to be quick, and this lowers its collision rate.
env: MAVPHumans-v0
init: runs/humans-base
features: {mirror: true, memory: [0.4]}
network: {shared_encoder: true}
practice:
  exact_vehicle: true
  config:
    solid_room: true
    reward: {crash: 90, near_miss: 12, near_distance: 0.2, effort: 0.02, time: 0.5, success: 8}
  scenes:
    - {config: {n_humans: 6}, share: 24}
    - {config: {n_humans: 8, room: [6, 3, 2.2]}, share: 24}
    - {config: {n_humans: 7, conditions: field}, share: 14}
    - {config: {n_humans: 7, conditions: field, wind: &windy {speed: 2, speed_drop: 0.5, gust: 0.5}}, share: 16}
    - {env: MAVPCrowd-v0, share: 5}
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
  times: 2
  scenes:
    - {}
    - config: {n_humans: 8}
    - config: {n_humans: 8, conditions: field}
    - config: {n_humans: 8, room: [6, 3, 2.2]}
ppo:
  steps: 60000000
  n_envs: 4096
  n_steps: 16
  batch_size: 32768
  group_size: 4
  action_repeat: 2
  gamma: 0.987
  gae_lambda: 0.88
  reward_scale: 0.05
  learning_rate: 0.0005
  std: 0.25
  final_std: 0.16
  anchor: 0
  critic_warmup: 1500000
