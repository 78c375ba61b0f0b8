base: baseline-ppo
ppo: null
network: {levels: null}
dagger:
  labels: 600000
  rounds: 20
  updates: 30000
  n_envs: 128
  beta_decay_fraction: 0.3
  action_noise: 0.1
  weight_decay: 0.05
