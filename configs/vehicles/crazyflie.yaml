# Bitcraze Crazyflie 2. The masses are those of the Intelligent Multi-Robot Coordination Lab, TU Berlin, and the
# cable, the drag and the responses are fitted to its flights: see docs/crazyflie.md. The limits and sizes are ours.
quad_mass: 0.032
load_mass: 0.005
cable_length: 0.51
quad_drag: 0.012
load_drag: 0.000054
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
load_radius: 0.015
