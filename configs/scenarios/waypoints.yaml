# MAVPWaypoints-v0: three sides of a rectangle, with a cylinder on the first and a sphere on the last.
room: [8.0, 7.0, 3.5]
control_period: 0.04
time_limit: 12
mirror: [true, true]
start: {low: [-2.3, -1.7, 1.3], high: [-1.7, -1.1, 1.7]}
waypoints:
  - {low: [1.6, -1.8, 1.4], high: [2.4, -1.0, 2.1]}
  - {low: [1.6, 1.0, 1.4], high: [2.4, 1.8, 2.1]}
goal: {low: [-2.3, 1.1, 1.3], high: [-1.7, 1.7, 1.7]}
cylinders:
  - {center: {low: [-0.4, -1.8, 0.0], high: [0.4, -1.0, 0.0]}, radius: 0.3}
spheres:
  - {center: {low: [-0.4, 1.0, 1.0], high: [0.4, 1.8, 1.6]}, radius: 0.4}
