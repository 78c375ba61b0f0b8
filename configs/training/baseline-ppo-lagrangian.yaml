# A Lagrange multiplier takes the place of the fixed cost of a crash.
base: baseline-ppo
practice:
  config: {reward: {crash: 0}}
ppo:
  cost_limit: {limit: 0.02, rate: 0.35}
