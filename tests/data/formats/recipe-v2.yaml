# recipe-every-key-v1.yaml, with the keys of version 2.
format_version: 2
symmetry_augmentation: [y]
features: {canonicalize_x: true, canonicalize_y: true}
training:
  config: {mirror: [true, true]}
  scenes:
    - {weight: 2, procedural: {boxes: [0, 2]}}
validation:
  n_evaluations: 3
  scenes: [{weight: 4}]
dagger:
  beta_decay_fraction: 0.3
  action_noise: 0.05
  expert_config: {cold_start_solves: 8, multi_start: {continuation_solves: 2}}
  curriculum: [{config: {}, success_threshold: 0.7, max_fraction: 0.1, weights: [1]}]
apg:
  gradient_discount: 0.9
  max_grad_norm: 20
  continue_after_crash: false
  cost: {goal_tolerance: 0.2, speed_penalty: 0.4, vertical_scale: 2}
  curriculum: [{config: {}, success_threshold: 0.6, max_fraction: 0.2, weights: [2]}]
ppo:
  kl_coef: 0.2
  kl_decay_steps: 5000
  shaping_potential: 4
  sample_fraction: 0.5
  lagrangian: {cost_limit: 0.02, learning_rate: 3, max_multiplier: 50}
  curriculum: [{config: {}, success_threshold: 0.5, max_fraction: 0.3, weights: [3]}]
  guidance:
    scenes: [{weight: 5, procedural: {furniture: [1, 2]}}]
    dagger:
      beta_decay_fraction: 0.8
      action_noise: 0.2
      expert_config: {cold_start_solves: 4}
      curriculum: [{config: {}, success_threshold: 0.4, max_fraction: 0.4, weights: [4]}]
