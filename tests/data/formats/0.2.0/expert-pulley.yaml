format_version: 1
horizon: 60
step: 0.04
longest_period: null
compensate_lag: true
compensate_actuators: true
wind_time: 0.4
first_solves: 20
solver: {iterations: 1, rounds: 1, tolerance: 0.0, penalty: 10000.0, penalty_growth: 1.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 3, guesses: 1, escape_solves: 1}
running:
  load_position: [2.0, 40.0, 80.0]
  cable_direction: [10.0, 10.0, 10.0]
  attitude: [40.0, 40.0, 10.0]
  load_velocity: [4.0, 4.0, 4.0]
  swing_rate: [2.0, 2.0, 2.0]
  body_rates: [0.5, 0.5, 0.5]
  cable_length: 100.0
  cable_rate: 4.0
terminal:
  load_position: [30.0, 200.0, 400.0]
  cable_direction: [10.0, 10.0, 10.0]
  attitude: [100.0, 100.0, 10.0]
  load_velocity: [10.0, 10.0, 10.0]
  swing_rate: [5.0, 5.0, 5.0]
  body_rates: [1.0, 1.0, 1.0]
  cable_length: 400.0
  cable_rate: 10.0
inputs:
  thrust: 0.1
  moment: [60.0, 60.0, 200.0]
  winch_torque: 3000.0
  headroom: 20.0
plates: {weight: 10.0, beta: 1.6, gamma: 50.0}
guide: {enabled: true, speed: 2.2, align_speed: 1.0, winch_speed: 0.8, standoff: 0.15,
  berth: 0.2}
avoid_wall: true
margin: 0.05
give_up_cost: 10000.0
