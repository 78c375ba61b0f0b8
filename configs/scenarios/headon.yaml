# MAVPHeadOn-v0: swap places with one walker (Potdar et al., section 5.1.1).
mirror: [true, true]
start: {low: [-2.2, -0.15, 1.05], high: [-1.9, 0.15, 1.4]}
goal: {low: [1.9, -0.15, 1.05], high: [2.2, 0.15, 1.4]}
walkers:
  walker: {path: [[2.0, 0.0], [-2.0, 0.0]], speed: 0.6, speed_jitter: 0.4, jitter: [0.1, 0.15]}
