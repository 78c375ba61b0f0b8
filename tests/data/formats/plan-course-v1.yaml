weights: {time: 1000.0, thrust: 10.0, position: 0.0, velocity: 0.0, attitude: 1.0,
  body_rates: 10.0, cable_angle: 10.0, swing_rate: 1.0}
nodes: 25
max_cable_angle_deg: 60.0
clearance: paper
margin: 0.0
max_iterations: 200
waypoints:
- position: [3.8, -0.9, 1.8]
  load_position: null
tolerance: 0.05
goal: [0.0, -0.9, 1.3]
target: null
spheres: []
cylinders:
- center: [2.0, -0.7, 0.0]
  radius: 0.4
  axis: [0.0, 0.0, 1.0]
volume:
  low: [-500.0, -500.0, 0.1]
  high: [500.0, 500.0, 500.0]
format_version: 1
vehicle:
  quad_mass: 0.76
  load_mass: 0.084
  cable_length: 0.82
  quad_drag: 0.15
  load_drag: 0.0014
  quad_radius: 0.3
  quad_half_height: 0.06
  load_radius: 0.04
  gripper_mass: 0.062
  inertia: [0.008, 0.008, 0.014]
  arm_length: 0.22
  yaw_coefficient: 0.05
  min_thrust: 1.0
  max_thrust: 5.0
start: [0.0, -0.9, 1.3]
