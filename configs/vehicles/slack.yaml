# The quadrotor of Foehn et al., Table II. From `inertia` on, the values are ours: the paper gives none.
quad_mass: 0.76
load_mass: 0.084
gripper_mass: 0.062
cable_length: 0.82
arm_length: 0.22
min_thrust: 1.0
max_thrust: 5.0
inertia: [0.008, 0.008, 0.014]
yaw_coefficient: 0.05
quad_drag: 0.15
load_drag: 0.0014
quad_radius: 0.3
quad_half_height: 0.06
load_radius: 0.04
