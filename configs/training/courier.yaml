# The pretrained policy of MAVPCourier-v0. It sees only generated buildings.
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
    reward: {progress: 1, time: 0, effort: 0, near_miss: 4, success: 10, crash: 12}
  scenes:
    - {weight: 20}
    - {config: {conditions: field}, weight: 80}
validation:
  episodes: 200
  n_evaluations: 2
  scenes: [{config: {conditions: field}}]
ppo:
  steps: 20000000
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
  penalty_warmup: 9000000
  shaping_potential: 4
