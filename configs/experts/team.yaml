# Team's expert. experts/team/config.py explains each key.
horizon: 10
step: 0.1
avoid: true
weights:
  position: 6.0
  velocity: 3.0
  height: 4.0
  climb_rate: 1.5
  formation: 5.0
  formation_rate: 0.8
  tilt_change: 2.0
  thrust_change: 2.0
  thrust: 1.0
margins: {drones: 0.07, obstacles: 0.06, tension: 0.4}
formation: {ring_gap: 0.18, file_gap: 0.11, side_gap: 0.14}
search:
  speed: 1.8
  acceleration: 2.4
  climb_rate: 0.5
  risk: 1000.0
  risk_range: 0.05
  inflation: 0.03
  discount_rate: 3.0
  log_knee: 70.0
  box: 200.0
  box_range: 0.08
  commitment: 0.1
  urgency: 8.0
prediction:
  futures: 16
  intent_noise: 0.05
  memory: 1.0
  intent_drift: 0.08
  velocity_drift: 0.05
  push_drift: 0.2
  spread: 1.0
cold_start_solves: 3
solver: {iterations: 2, penalty: 1500, tolerance: 0.01}
