# The safety filter: the first input stays as near the policy's as a safe remainder of the plan allows.
# `input_tracking` weighs that difference. Only the obstacle and wall costs are large enough to outweigh it.
weights:
  input_tracking: 1.0
  navigation: 0.0
  progress: 0.03
  input: 0.03
  swing: 0.02
  final_speed: 0.02
  height_violation: 0.0
  speed_violation: 0.0
  swing_violation: 0.0
people: {field_range: 0.25, inflation: 0.15}
crowd_field_gain: 1.0
wall_margin: 0.06
longest_period: 0.1
compensate_actuators: false  # its output is compared with the policy's command, and so must be one
