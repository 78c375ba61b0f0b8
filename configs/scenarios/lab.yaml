# A scene of your own for MAVPCourier-v0: two rooms of a lab, and a 1.5 kg drone with 300 g on 1.2 m of cable.
room: [8, 6, 3]
start: [-3.2, -1.1, 0]
goal: [2.6, 2.1, 0.75]
n_humans: 3
time_limit: 40
boxes:
  corner: {center: [-2.25, 2, 1.5], size: [3.5, 2, 3]}
  wall_north: {center: [0, 1.3, 1.5], size: [0.15, 3.4, 3]}
  wall_south: {center: [0, -2.4, 1.5], size: [0.15, 1.2, 3]}
  lintel: {center: [0, -1.1, 2.6], size: [0.15, 1.4, 0.8]}
  bench: {center: [-1.8, -1.1, 0.375], size: [0.8, 1.6, 0.75]}
  table: {center: [2.6, 2.1, 0.375], size: [1.4, 0.8, 0.75]}
  shelf: {center: [3.15, -2.225, 1], size: [1.6, 0.4, 2], heading_deg: 40}
cylinders:
  pillar: {center: [1.8, 0, 1.5], radius: 0.2, height: 3}
vehicle:
  quad_mass: 1.5
  quad_radius: 0.33
  quad_half_height: 0.1
  max_thrust: 32
  max_tilt_deg: 20
  load_mass: 0.3
  load_radius: 0.06
  cable_length: 1.2
