# The `pregenerated` baseline (Potdar et al., section 5.2): one long plan, solved with many iterations and then tracked.
horizon: 200
step: 0.05
fade: 0.0
anticipation: 0.0
people: {field: 0.35, growth: 0.0}
guide_speed: 2.2
first_solves: 6
solver: {iterations: 10, tolerance: 0.0001}
rivals: {count: 3, escape_solves: 8}
