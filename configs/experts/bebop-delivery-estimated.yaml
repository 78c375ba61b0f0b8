# The Delivery expert with sensing="estimated": people's filtered velocities are late and noisy.
prediction:
  futures: 16
  smoothing: 0.15
  turn_threshold: 0.66
  turn_doubt: 0.2
  trust: 0.1
  velocity_lag: 0.18
  velocity_noise: 0.05
  intent_noise: 0.19
search: {first_time: 0.4, risk: 280.0, decay: 0.042, decay_growth: 0.03, log_knee: 200.0, fade: 1.0, open_loop: 0.08, speed_limit: 2.6, tracking: 2.0}
