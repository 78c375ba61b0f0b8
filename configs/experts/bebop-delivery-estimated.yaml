# The Delivery expert with sensing="estimated": people's filtered velocities are late and noisy.
prediction:
  smoothing: 0.13
  turn_threshold: 0.65
  turn_doubt: 0.25
  trust: 0.2
  velocity_lag: 0.1
  velocity_noise: 0.05
  intent_noise: 0.24
search: {risk: 450.0, decay: 0.05, decay_growth: 0.03}
