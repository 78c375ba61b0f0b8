# The Bebop's tuned NMPC. The other bebop-*.yaml files are laid over this one.
horizon: 20
step: 0.1
geometry: box
weights:
  navigation: 0.0
  field: 6.0
  input: 0.5
  swing: 0.1
  steering: 0.0
  progress: 1.0
  final_speed: 0.1
  walls: 30.0
  sill: 50.0
people: {margin: 0.05, field: 0.35, growth: 0.2, strength: 1.0}
boxes: {margin: 0.05, field: 0.2, growth: 0.0, strength: 0.5}
avoid: true
wall_margin: 0.03
wall_field: 0.2
guide: true
guide_speed: 1.8
guide_lead: 0.5
sill_margin: 0.1
predict_goal: true
steering_directions: 8
solver: {iterations: 2, penalty: 1000}
rivals: {count: 1, lifetime: 2, guesses: 6}
