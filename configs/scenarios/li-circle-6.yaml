# Li, Tunchez and Loianno, eq. 25 with a period of 6 s: the ramp, then two laps. Their model has no drag.
vehicle: {quad_drag: 0.0, load_drag: 0.0}
time_limit: 15
start_offset: 0.0
initial_swing_deg: 0
path: {shapes: circle, radius: 1.5, period: 6, height: 1.0, climb: 0.0, ramp_time: 3.0, shuffle: false}
