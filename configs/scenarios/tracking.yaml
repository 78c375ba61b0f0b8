# MAVPTracking-v0: lead the load along a path, keeping it in the camera's view. The room is that of Li et al.
room: [7.0, 5.0, 4.0]
control_period: 0.025
time_limit: 10
start: [0.0, 0.0, 2.0]  # used only if start_on_path is false
path:
  shapes: [circle, eight, random]
  radius: [0.8, 1.5]
  period: [3.0, 6.0]
  height: [1.2, 2.0]
  climb: [0.0, 0.4]
  ramp_time: [0.9, 1.5]
reward: {tracking: 2.0, tracking_scale: 0.15, time: 0.0}
