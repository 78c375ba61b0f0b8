# For MAVPWaypoints-v0: past the cylinder and back (Foehn et al., section III-D).
room: [10.0, 7.0, 3.5]
initial_swing_deg: 0
start: [0.0, -0.9, 1.3]
waypoints: [[3.8, -0.9, 1.8]]
goal: [0.0, -0.9, 1.3]
cylinders: [{center: [2.0, -0.7, 0.0], radius: 0.4}]
spheres: []
