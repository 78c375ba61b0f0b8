# The camera drone's MPC. The horizon is that of Li, Tunchez and Loianno, who give no weights or limits.
horizon: 10
step: 0.1
weights:
  position: 100.0
  velocity: 4.0
  cable: 1.0
  cable_rate: 0.1
  attitude: 1.0
  thrust: 2.0
  body_rates: 2.0
limits: {keep_in_view: true, view_inset: 0.06, min_tension: 0.4, wall_margin: 0.08}
solver: {iterations: 3, rounds: 2, penalty: 500, penalty_growth: 4}
