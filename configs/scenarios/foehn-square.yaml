# For MAVPWaypoints-v0: the square of Foehn et al., section III-C.
initial_swing_deg: 0
start: [0.0, -1.0, 1.3]
waypoints: [[2.0, -1.0, 1.8], [2.0, 1.5, 1.8], [0.0, 1.5, 1.3]]
goal: [0.0, -1.0, 1.3]
cylinders: []
spheres: []
