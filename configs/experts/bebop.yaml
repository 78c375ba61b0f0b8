# The Bebop's tuned NMPC. The other bebop-*.yaml files are laid over this one.
horizon: 20
step: 0.1
geometry: box
estimate_params: true
weights:
  navigation: 0.0
  potential_field: 70.0
  input: 0.5
  swing: 0.15
  steering: 0.0
  progress: 1.0
  final_speed: 0.1
  speed_violation: 15.0
  height_violation: 30.0
  swing_violation: 200.0
  walls: 2000.0
  input_tracking: 0.0
  gap_edge: 50.0
people: {margin: 0.1, field_range: 0.3, inflation: 0.17, strength: 1.0}
boxes: {margin: 0.06, field_range: 0.25, inflation: 0.0, strength: 0.3}
gaps: {margin: 0.04, field_range: 0.12, inflation: 0.0, strength: 0.05}
avoid: true
hull_inside: true
wall_margin: 0.03
wall_field_range: 0.1
ceiling_field_range: 0.05
speed_limit: 3.0
few_people: 4
crowd_speed_limit: 1.5
crowd_field_gain: 3.0
cruise_height: 2.55
glide_slope: 0.6
discount_rate: 1.0
acceleration_time_constant: 0.4
reference_path: true
reference_speed: 1.8
reference_lead: 0.5
gap_edge_margin: 0.05
predict_goal: true
steering_directions: 8
solver: {iterations: 2, penalty: 5000}  # one round, so a plain quadratic penalty
# Multi-start.
multi_start: {count: 1, lifetime: 2, guesses: 6}
