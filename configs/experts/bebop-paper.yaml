# Potdar, de Croon and Alonso-Mora: Table 3, with the buffers of section 6.3 and nothing of ours.
horizon: 18
step: null
least_step: 0.05  # the paper's shortest
geometry: ellipsoid
weights:
  navigation: 1.0
  potential_field: 1.2
  input: 0.01
  swing: 0.001
  steering: 0.0
  progress: 0.0
  final_speed: 0.0
  speed_violation: 0.0
  height_violation: 0.0
  swing_violation: 0.0
  walls: 0.0
  gap_edge: 0.0
people: {margin: 0.2, field_range: 1.0, inflation: 0.0, strength: 1.0}
boxes: {margin: 0.2, field_range: 1.0, inflation: 0.0, strength: 1.0}
gaps: {margin: 0.2, field_range: 1.0, inflation: 0.0, strength: 1.0}
hull_inside: false
wall_margin: 0.02  # ours: an episode ends at the wall, where an active constraint would hold the drone
acceleration_time_constant: 0.0
crowd_field_gain: 1.0
reference_path: false
predict_goal: false
compensate_lag: false
compensate_actuators: false
estimate_params: false
wind_time: 0.0
# Four rounds a step bring the real-time solver near the constrained optimum.
solver: {iterations: 3, rounds: 4, penalty: 20, penalty_growth: 5, slack_weight: 10000}
multi_start: {count: 0}
