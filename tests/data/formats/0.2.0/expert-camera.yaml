format_version: 1
horizon: 10
step: 0.1
longest_period: null
compensate_lag: true
compensate_actuators: true
wind_time: 0.4
first_solves: 3
solver: {iterations: 3, rounds: 2, tolerance: 0.001, penalty: 500.0, penalty_growth: 4.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 3, guesses: 1, escape_solves: 1}
weights: {position: 100.0, velocity: 4.0, cable: 1.0, cable_rate: 0.1, attitude: 1.0,
  thrust: 2.0, body_rates: 2.0}
limits: {keep_in_view: true, view_inset: 0.06, min_tension: 0.4, wall_margin: 0.08}
