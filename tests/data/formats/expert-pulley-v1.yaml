format_version: 1
horizon: 60
step: null
compensate_lag: false
wind_time: 0.0
first_solves: 20
solver: {iterations: 1, rounds: 1, tolerance: 0.0, penalty: 500.0, penalty_growth: 1.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 3, guesses: 1, escape_solves: 1}
running:
  load_position: [8.0, 8.0, 8.0]
  cable_direction: [1.0, 1.0, 1.0]
  attitude: [20.0, 20.0, 20.0]
  load_velocity: [7.0, 7.0, 0.0]
  swing_rate: [20.0, 20.0, 20.0]
  body_rates: [0.0, 0.0, 0.0]
  cable_length: 0.8
  cable_rate: 8.0
terminal:
  load_position: [500.0, 500.0, 500.0]
  cable_direction: [1.0, 1.0, 1.0]
  attitude: [10.0, 10.0, 10.0]
  load_velocity: [10.0, 10.0, 10.0]
  swing_rate: [1.0, 1.0, 1.0]
  body_rates: [10.0, 10.0, 10.0]
  cable_length: 1.0
  cable_rate: 1.0
inputs:
  thrust: 0.6
  moment: [1.0, 1.0, 1.0]
  winch_torque: 100.0
  headroom: 20.0
plates: {weight: 1.8, beta: 1.6, gamma: 50.0}
guide: {enabled: true, speed: 2.2, align_speed: 1.0, winch_speed: 0.8, standoff: 0.15,
  berth: 0.2}
avoid_wall: true
margin: 0.05
give_up_cost: 10000.0
