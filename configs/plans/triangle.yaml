# Foehn et al., section III-C: the triangle.
format_version: 1
start: [0.0, -1.0, 1.3]
waypoints: [[2.0, -1.0, 1.8], [2.0, 1.5, 1.8]]
goal: [0.0, -1.0, 1.3]
