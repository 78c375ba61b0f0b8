# The slack-cable expert. The other slack-*.yaml files are laid over this one.
planner:
  nodes: 15
  margin: 0.15
  max_cable_angle_deg: 60
  max_iterations: 100
  weights: {time: 200, thrust: 10, attitude: 20, body_rates: 10, cable_angle: 10, swing_rate: 1}
waypoint_share: 0.3
max_drift: 0.3
max_speed: 1.0
ceiling_margin: 0.3
release_share: 0.5
constraint_tolerance: 0.15
replan_distance: 0.7
replan_interval: 0.6
replan_rate: 2500
# The tracker.
horizon: 16
step: 0.05
margin: 0.05
weights:
  quad_position: 100
  quad_velocity: 4
  thrust_axis: 2
  heading: 1
  body_rates: 0.15
  load_position: 20
  load_velocity: 2
  action: 2
  landing: 3000
  terminal: 2
solver: {iterations: 2, penalty: 2000}
