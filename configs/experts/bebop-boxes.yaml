# Applies when the scene has boxes. Thin walls and tight gaps need closer nodes and a higher penalty.
horizon: 44
step: 0.05
longest_period: 0.1  # at 0.15 s a quarter of the flights through Opening collide
weights: {navigation: 150.0, input: 0.2, swing: 0.2}
wall_margin: 0.05
ceiling_field_range: 0.1
solver: {penalty: 200000}
multi_start: {count: 1, lifetime: 4, continuation_solves: 8}
