# For MAVPHeadOn-v0: the perpendicular crossing of Potdar et al., section 6.3.1. The walker's path is ours.
start: [-1.5, 0.0, 1.9]
goal: [1.5, 0.0, 1.9]
hold_time: 2.0
walkers:
  walker: {path: [[0.0, -1.3], [0.0, 4.0]], speed: 0.8, speed_jitter: 0.0, jitter: [0.0, 0.0]}
