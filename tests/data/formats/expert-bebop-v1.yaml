format_version: 1
horizon: 18
step: null
compensate_lag: false
wind_time: 0.0
first_solves: 3
solver: {iterations: 3, rounds: 4, tolerance: 0.001, penalty: 20.0, penalty_growth: 5.0,
  slack_weight: 10000.0}
rivals: {count: 0, lifetime: 2, guesses: 6, escape_solves: 1}
geometry: ellipsoid
weights: {navigation: 1.0, field: 1.2, input: 0.01, swing: 0.001, steering: 0.0, progress: 0.0,
  overswing: 0.0, final_speed: 0.0, speeding: 0.0, overhead: 0.0, walls: 0.0, sill: 0.0,
  obedience: 0.0}
people: {margin: 0.2, field: 1.0, growth: 0.0, strength: 1.0}
boxes: {margin: 0.2, field: 1.0, growth: 0.0, strength: 1.0}
gaps: {margin: 0.2, field: 1.0, growth: 0.0, strength: 1.0}
avoid: true
wall_margin: 0.02
wall_field: 0.17
speed_limit: 3.0
few_people: 4
crowd_speed_limit: 1.35
crowd_wariness: 1.0
cruise_height: 2.4
glide_slope: 0.5
fade: 1.0
anticipation: 0.0
guide: false
guide_speed: 1.8
guide_lead: 0.5
sill_margin: 0.05
predict_goal: false
steering_directions: 8
