# PPO from scratch on MAVPCourier-v0, in generated buildings. `courier` goes on from its last policy.
env: MAVPCourier-v0
features: {canonicalize_x: true, canonicalize_y: true, memory: [0.15, 0.8], proximity: true}
network:
  encoder: [64, 96]
  hidden: [256, 256]
  shared_encoder: true
  shared_hidden: true
  levels: [-0.9, -0.45, -0.2, -0.07, 0, 0.07, 0.2, 0.45, 0.9]
checkpoint_seconds: 120
training:
  exact_vehicle: true
  config:
    reward: {time: 0, effort: 0.1, near_miss: 5, success: 10, crash: 25}
  scenes:
    - {weight: 12}
    - {config: {conditions: field}, weight: 40}
    # Fuller buildings, and brisker people who give way less often.
    - weight: 14
      config:
        conditions: field
        building: {rooms: [2, 3], shelves: [3, 6], pillars: [1, 4], tables: [1, 4]}
        people: {speed: [0.4, 1.4, 1.8], give_way_chance: 0.3}
    # Other drones. The policy is not shown their size.
    - weight: 10
      config:
        conditions: field
        vehicle: {quad_mass: 0.45, cable_length: 0.65}
        randomize: {cable_length: 0.3, max_tilt_deg: 0.2, max_thrust: 0.15}
    - weight: 24
      config:
        conditions: field
        building: {doorway_width: [1.3, 1.7], doorway_height: [2.2, 2.5]}
        vehicle: {quad_mass: 1.6, quad_radius: 0.31, load_mass: 0.3, cable_length: 1.05, max_tilt_deg: 22}
        randomize: {quad_radius: 0.1, load_mass: 0.5, cable_length: 0.25, max_tilt_deg: 0.2, max_thrust: 0.12}
validation:
  episodes: 400
  n_evaluations: 3
  scenes: [{config: {conditions: field}}]
ppo:
  steps: 36000000
  n_envs: 2048
  n_steps: 32
  batch_size: 2048
  action_repeat: 2
  gamma: 0.99
  gae_lambda: 0.85
  learning_rate: 0.0013
  weight_decay: 0.02
  ent_coef: 0.004
  final_ent_coef: 0.001
  vf_coef: 6
  max_grad_norm: 20
  sample_fraction: 0.5
  penalty_warmup: 16000000
  shaping_potential: 4
