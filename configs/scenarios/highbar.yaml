# MAVPHighBar-v0: over a 0.95 m bar, under a 1.8 m ceiling (Potdar et al., section 6.2).
# The bar is the top of a wall from side to side, and the ceiling is solid: 0.85 m for a system of 0.90 m.
mirror: [true, false]
start: {low: [-2.4, -0.6, 1.1], high: [-1.8, 0.6, 1.5]}
goal: {low: [1.8, -0.6, 1.1], high: [2.4, 0.6, 1.5]}
boxes:
  bar: {center: [0.0, 0.0, -0.025], size: [0.1, 5.0, 1.95], jitter: [0.3, 0.0, 0.0]}
  ceiling: {center: [0.0, 0.0, 2.3], size: [8.0, 5.0, 1.0]}
