# Parrot Bebop 2, from Table 2 of Potdar, de Croon and Alonso-Mora. The sizes and max_thrust are ours.
quad_mass: 0.5
load_mass: 0.011
cable_length: 0.77
quad_drag: 0.28
load_drag: 0.00177
max_tilt_deg: 15
max_climb_rate: 1.0
max_thrust: 10.0
quad_radius: 0.19
quad_half_height: 0.08
load_radius: 0.05
