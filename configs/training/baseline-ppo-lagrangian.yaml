# A Lagrange multiplier takes the place of the fixed cost of a crash.
base: baseline-ppo
training:
  config: {reward: {crash: 0}}
ppo:
  lagrangian: {cost_limit: 0.02, learning_rate: 0.35}
