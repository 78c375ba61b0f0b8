# Not in the paper: its fastest circle, reached from rest in 1.2 s. The flat reference leaves the cone of view.
vehicle: {quad_drag: 0.0, load_drag: 0.0}
time_limit: 5
start_offset: 0.0
initial_swing_deg: 0
path: {shapes: circle, radius: 1.5, period: 4, height: 1.0, climb: 0.0, ramp_time: 1.2, shuffle: false}
