# Courier's expert. experts/courier/config.py explains each key.
horizon: 20
step: 0.1
avoid: true
weights:
  position: 2.0
  height: 4.0
  velocity: 1.1
  climb_rate: 3.0
  swing: 2.0
  swing_rate: 0.6
  tilt: 2.5
  tilt_rate: 0.15
  thrust: 4.0
reference:
  speed: 1.4
  acceleration: 1.2
  climb_rate: 0.8
  lift_speed: 0.35
  touchdown_share: 0.4
  aim_share: 0.5
  slack: 0.08
  detour: 2.5
obstacles: {margin: 0.08, field_range: 0.22, field: 10.0}
people:
  margin: 0.15
  approach_time: 0.7
  speed_margin: 0.15
  uncertainty: 0.3
  leaving_speed: 0.3
  field_range: 0.5
  inflation: 0.1
  field: 2.5
  discount_rate: 0.5
  patience: 6.0
  yield_time: 2.0
# A plan that begins as a stop takes over when the best one squeezes through a gap that is closing.
multi_start: {count: 1, lifetime: 2}
cold_start_solves: 4
solver: {iterations: 3, penalty: 1500, tolerance: 0.002}
