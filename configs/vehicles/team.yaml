# Crazyflies on one load. Each drone has the values of crazyflie.yaml. The load and the formation are ours.
quad_mass: 0.032
load_mass: 0.0435
cable_length: 0.6
quad_drag: 0.012
load_drag: 0.0004
load_linear_drag: 0.0011
tilt_gain: 0.93
tilt_frequency: 20.5
tilt_damping: 0.69
thrust_time: 0.14
thrust_gain: 0.913
max_tilt_deg: 20
max_thrust: 0.57
quad_radius: 0.07
quad_half_height: 0.02
load_radius: 0.02
formation_deg: 35
