# Foehn et al., section III-D: past a cylinder and back, a whole cable's length away from it.
format_version: 1
start: [0.0, -0.9, 1.3]
waypoints: [[3.8, -0.9, 1.8]]
goal: [0.0, -0.9, 1.3]
cylinders: [{center: [2.0, -0.7, 0.0], axis: [0, 0, 1], radius: 0.4}]
clearance: paper
margin: 0.0
