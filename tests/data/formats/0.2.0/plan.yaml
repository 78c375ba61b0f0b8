weights: {time: 500.0, thrust: 100.0, position: 100.0, velocity: 1.0, attitude: 1.0,
  body_rates: 100.0, cable_angle: 0.0, swing_rate: 0.0}
nodes: 50
max_cable_angle_deg: 60.0
clearance: shape
margin: 0.1
max_iterations: 200
waypoints: []
tolerance: 0.05
goal: null
target:
  position: [2.3, 0.0, 0.0]
  tolerance: 0.05
  standoff: 0.0
  max_drift: 100.0
  max_speed: 100.0
  min_duration: 0.0
spheres: []
cylinders: []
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
start: [0.0, 0.0, 1.2]
