# Oh, Byun and Lee: the weights of Table 2, with a 10 for the terminal body rate that it leaves out.
# The reference path, the wall and `saturation` are ours: docs/pulley.md says why these weights need them.
horizon: 60
running:
  load_position: [8, 8, 8]
  cable_direction: [1, 1, 1]
  attitude: [20, 20, 20]
  load_velocity: [7, 7, 0]
  swing_rate: [20, 20, 20]
  body_rates: [0, 0, 0]
  cable_length: 0.8
  cable_rate: 8
terminal:
  load_position: [500, 500, 500]
  cable_direction: [1, 1, 1]
  attitude: [10, 10, 10]
  load_velocity: [10, 10, 10]
  swing_rate: [1, 1, 1]
  body_rates: [10, 10, 10]
  cable_length: 1
  cable_rate: 1
inputs: {thrust: 0.6, moment: [1, 1, 1], winch_torque: 100, saturation: 20}
plates: {weight: 1.8, beta: 1.6, gamma: 50}
compensate_lag: false
compensate_actuators: false
wind_time: 0.0
solver: {iterations: 1, penalty: 500}
