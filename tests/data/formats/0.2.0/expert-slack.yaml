format_version: 1
horizon: 16
step: 0.05
longest_period: null
compensate_lag: true
compensate_actuators: true
wind_time: 0.4
first_solves: 3
solver: {iterations: 2, rounds: 1, tolerance: 0.001, penalty: 2000.0, penalty_growth: 1.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 3, guesses: 1, escape_solves: 1}
weights: {quad_position: 100.0, quad_velocity: 4.0, thrust_axis: 2.0, heading: 1.0,
  body_rates: 0.15, load_position: 20.0, load_velocity: 2.0, action: 2.0, landing: 3000.0,
  terminal: 2.0}
margin: 0.05
planner:
  weights: {time: 200.0, thrust: 10.0, position: 0.0, velocity: 0.0, attitude: 20.0,
    body_rates: 10.0, cable_angle: 10.0, swing_rate: 1.0}
  nodes: 15
  max_cable_angle_deg: 60.0
  clearance: shape
  margin: 0.15
  max_iterations: 100
straight_speed: null
waypoint_share: 0.3
max_drift: 0.3
max_speed: 1.0
headroom: 0.3
release_share: 0.5
leeway: 0.15
replan_distance: 0.7
replan_interval: 0.6
replan_rate: 2500.0
