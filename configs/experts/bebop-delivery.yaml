# The Delivery expert, laid over bebop.yaml. experts/delivery/config.py explains each key.
multi_start: {count: 0}
prediction:
  futures: 12
  intent_noise: 0.05
  memory: 1.0
  intent_drift: 0.08
  velocity_drift: 0.05
  push_drift: 0.2
  spread: 1.0
search:
  first_time: 0.5
  group: 2
  open_loop: 0.25
  risk: 1000.0
  risk_range: 0.045
  inflation: 0.025
  discount_rate: 1.4
  log_knee: 70.0
  speed_limit: 2.2
  view_speed: 0.7
  speed_violation: 30.0
  wall_field_range: 0.1
  wall: 400.0
  effort: 0.2
  swing: 1.5
  change: 0.08
  final_time: 0.6
  arrival_time: 0.2
  urgency: 8.0
  lqr: [45.0, 1.0, 3.0]
  temperature: 1.0
  input_tracking: 4.0
  path_tracking: 5.0
