format_version: 1
horizon: 20
step: 0.1
longest_period: 0.08
compensate_lag: true
compensate_actuators: true
wind_time: 0.4
first_solves: 3
solver: {iterations: 2, rounds: 1, tolerance: 0.001, penalty: 5000.0, penalty_growth: 1.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 2, guesses: 6, escape_solves: 1}
least_step: null
geometry: box
estimate_params: true
weights: {navigation: 0.0, field: 70.0, input: 0.5, swing: 6.0, steering: 0.0, progress: 1.0,
  overswing: 200.0, final_speed: 0.1, speeding: 15.0, overhead: 30.0, walls: 2000.0,
  sill: 50.0, obedience: 0.0}
people: {margin: 0.1, field: 0.3, growth: 0.17, strength: 1.0}
boxes: {margin: 0.06, field: 0.25, growth: 0.0, strength: 0.3}
gaps: {margin: 0.04, field: 0.12, growth: 0.0, strength: 0.05}
avoid: true
hull_inside: true
wall_margin: 0.03
wall_field: 0.1
ceiling_field: 0.05
speed_limit: 2.0
climb_damping: 0.6
few_people: 4
crowd_speed_limit: 1.5
crowd_wariness: 3.0
cruise_height: 2.55
glide_slope: 0.6
fade: 1.0
anticipation: 0.4
guide: true
guide_speed: 1.8
guide_lead: 0.5
sill_margin: 0.05
predict_goal: true
steering_directions: 8
prediction: {futures: 12, intent_noise: 0.05, memory: 1.0, intent_drift: 0.08, velocity_drift: 0.05,
  push_drift: 0.2, spread: 1.0}
search:
  first_time: 0.5
  group: 2
  open_loop: 0.25
  risk: 1000.0
  decay: 0.045
  decay_growth: 0.025
  fade: 1.4
  log_knee: 70.0
  speed_limit: 2.2
  view_speed: 0.7
  speeding: 30.0
  wall_field: 0.1
  wall: 400.0
  effort: 0.2
  swing: 1.5
  change: 0.08
  final_time: 0.6
  arrival_time: 0.2
  urgency: 8.0
  lqr: [45.0, 1.0, 3.0]
  temperature: 1.0
  obedience: 4.0
  tracking: 5.0
