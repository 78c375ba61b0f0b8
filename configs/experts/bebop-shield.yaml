# The safety filter: the first input stays as near the policy's as a safe remainder of the plan allows.
weights: {obedience: 15.0, progress: 0.1, swing: 0.05, input: 0.1, overhead: 0.0, speeding: 0.0, overswing: 0.0, walls: 200.0}
people: {field: 0.25, growth: 0.15}
crowd_wariness: 1.0
wall_field: 0.1
wall_margin: 0.03
