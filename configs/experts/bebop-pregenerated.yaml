# The `pregenerated` baseline (Potdar et al., section 5.2): one long plan, solved with many iterations and then tracked.
horizon: 200
step: 0.05
discount_rate: 0.0
acceleration_time_constant: 0.0
people: {field_range: 0.35, inflation: 0.0}
reference_speed: 2.2
cold_start_solves: 6
solver: {iterations: 10, tolerance: 0.0001}
multi_start: {count: 3, continuation_solves: 8}
