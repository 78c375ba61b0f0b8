# Foehn et al., section III-E: the further throw, with the weights of eq. 17.
format_version: 1
start: [0.0, 0.0, 1.2]
target: {position: [2.8, 0.0, 0.0], tolerance: 0.05}
nodes: 50
weights: {time: 500, thrust: 100, position: 100, velocity: 1, attitude: 1, body_rates: 100, cable_angle: 0, swing_rate: 0}
