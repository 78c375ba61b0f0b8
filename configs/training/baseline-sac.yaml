# An update costs SAC far more than a step, so its networks are smaller. Noise that is held for 0.2 s explores better.
base: baseline-ppo
ppo: null
network: {encoder: [32, 32], hidden: [128, 128], levels: null, shared_hidden: false}
training:
  config: {reward: {crash: 20, near_miss: 8}}
sac:
  steps: 3400000
  n_envs: 128
  batch_size: 512
  buffer_size: 400000
  action_repeat: 4
  gamma: 0.97
  reward_scale: 0.5
  penalty_warmup: 1000000
  shaping_potential: 4
