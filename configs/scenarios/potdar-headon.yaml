# For MAVPHeadOn-v0: section 5.1.1 of Potdar et al. Their time to goal counts only a stay that lasts.
start: [-2.0, 0.0, 1.1]
goal: [2.0, 0.0, 1.1]
hold_time: 2.0
walkers:
  walker: {speed: 0.5, speed_jitter: 0.0, jitter: [0.0, 0.0]}
