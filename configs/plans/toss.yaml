# The cable must go slack: at the waypoint the load is 0.5 m from the quadrotor, on 0.82 m of cable.
# Thrust that points away from the load keeps the cable taut, so this needs more than the paper's 60 degrees.
format_version: 1
start: [-2.0, 0.0, 1.6]
waypoints: [{position: [0.0, 0.0, 2.4], load_position: [0.0, 0.0, 1.9]}]
goal: [2.0, 0.0, 1.6]
tolerance: 0.02
max_cable_angle_deg: 180
