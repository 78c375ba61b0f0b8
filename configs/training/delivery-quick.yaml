# A plain network that learns Delivery by PPO from scratch, in about ten minutes.
# The other recipes for the Bebop begin from its policy, or are small changes to it.
env: MAVPDelivery-v0
features: {canonicalize_x: true, canonicalize_y: true, memory: [0.1, 0.35, 1.2], proximity: true}
network:
  encoder: [128, 128]
  hidden: [256, 256]
  shared_encoder: true
  shared_hidden: true
  levels: [-1, -0.5, -0.17, 0, 0.17, 0.5, 1]
checkpoint_seconds: 120
training:
  exact_vehicle: true
  config:
    reward: {time: 0.1, effort: 0, near_miss: 12, success: 7, crash: 30}
  scenes:
    - {weight: 40}
    - {config: {conditions: field}, weight: 45}
    - weight: 15
      config: {conditions: field}
      procedural:
        length: [5, 9]
        width: [2.6, 6]
        ceiling: [2.2, 3.3]
        furniture: [0, 2]
        goal_table: 0.2
        recipient: 0.2
        people_density: [0, 0.12]
        scripted: 0.35
validation:
  episodes: 1000
  n_evaluations: 4
  scenes: [{}, {config: {conditions: field}}]
ppo:
  steps: 42000000
  n_envs: 2048
  n_steps: 32
  batch_size: 2048
  action_repeat: 2
  gamma: 0.99
  gae_lambda: 0.85
  learning_rate: 0.0013
  weight_decay: 0.02
  ent_coef: 0.006
  final_ent_coef: 0.001
  vf_coef: 12
  max_grad_norm: 20
  sample_fraction: 0.5
  penalty_warmup: 9000000
  shaping_potential: 4
