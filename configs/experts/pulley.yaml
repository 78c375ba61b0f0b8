# The pulley's tuned MPC. The other pulley-*.yaml files are laid over this one.
horizon: 60
step: 0.04
running:
  load_position: [2, 40, 80]
  cable_direction: [10, 10, 10]
  attitude: [40, 40, 10]
  load_velocity: [4, 4, 4]
  swing_rate: [2, 2, 2]
  body_rates: [0.5, 0.5, 0.5]
  cable_length: 100
  cable_rate: 4
terminal:
  load_position: [30, 200, 400]
  cable_direction: [10, 10, 10]
  attitude: [100, 100, 10]
  load_velocity: [10, 10, 10]
  swing_rate: [5, 5, 5]
  body_rates: [1, 1, 1]
  cable_length: 400
  cable_rate: 10
inputs: {thrust: 0.1, moment: [60, 60, 200], winch_torque: 3000, saturation: 20}
plates: {weight: 10, beta: 1.6, gamma: 50}
reference_path: {enabled: true, speed: 2.2, align_speed: 1.0, winch_speed: 0.8, min_wall_distance: 0.15, margin: 0.2}
avoid_wall: true
margin: 0.05
divergence_threshold: 10000
cold_start_solves: 20
solver: {iterations: 1, penalty: 10000, tolerance: 0}
