# The camera drone. The masses and the cable are those of Li, Tunchez and Loianno, section IV; the rest is ours.
quad_mass: 0.25
load_mass: 0.075
cable_length: 0.5
quad_drag: 0.05
load_drag: 0.001
min_thrust: 0.5
max_thrust: 7.0
max_body_rate: 5.0
max_yaw_rate: 2.0
accelerometer_range: 19.62
camera_offset: [0.04, 0.0, -0.03]
camera_half_angle_deg: 20
focal_length: 300
quad_radius: 0.16
quad_half_height: 0.04
load_radius: 0.04
