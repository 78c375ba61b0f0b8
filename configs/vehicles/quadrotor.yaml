# Any drone that takes attitude and thrust commands. The keys that are not here scale with the drone's and the load's
# mass and radius: see docs/quadrotor.md. All values are ours.
cable_length: 0.75
max_tilt_deg: 25
tilt_gain: 1.0
tilt_damping: 0.8
thrust_time: 0.06
thrust_gain: 1.0
load_linear_drag: 0.0
load_friction: 0.5
