# From Table 2 of Oh, Byun and Lee. The limits, the sizes and the shortest cable are ours.
quad_mass: 2.0
load_mass: 0.1
cable_length: 1.0
min_cable_length: 0.1
inertia: [0.01, 0.01, 0.02]
winch_inertia: 0.0003
winch_radius: 0.03
quad_drag: 0.0
load_drag: 0.0
max_thrust: 36.0
max_moment: [0.4, 0.4, 0.1]
max_winch_torque: 0.1
quad_radius: 0.2
quad_half_height: 0.06
load_radius: 0.04
