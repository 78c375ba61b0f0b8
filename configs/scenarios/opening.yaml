# MAVPOpening-v0: through a 0.7 x 0.7 m opening in a wall, with 20 degrees of tilt (Potdar et al., section 6.2).
vehicle: {max_tilt_deg: 20}
mirror: [true, false]
start: {low: [-2.4, -0.6, 1.1], high: [-1.8, 0.6, 1.7]}
goal: {low: [1.8, -0.6, 1.1], high: [2.4, 0.6, 1.7]}
boxes:
  below: {center: [0.0, 0.0, 0.25], size: [0.1, 5.0, 1.5], jitter: &jitter [0.3, 0.4, 0.15], group: wall}
  above: {center: [0.0, 0.0, 2.45], size: [0.1, 5.0, 1.5], jitter: *jitter, group: wall}
  left: {center: [0.0, 1.35, 1.35], size: [0.1, 2.0, 3.7], jitter: *jitter, group: wall}
  right: {center: [0.0, -1.35, 1.35], size: [0.1, 2.0, 3.7], jitter: *jitter, group: wall}
