# MAVPTunnel-v0: reel the cable in, pass a tunnel that is lower than it, and pay it out at the goal.
control_period: 0.04
time_limit: 12.0
room: [9.0, 4.0, 3.0]
start: {low: [-3.5, -0.8, 1.6], high: [-2.9, 0.8, 2.3]}
goal: {low: [2.9, -0.8, 0.6], high: [3.5, 0.8, 1.3]}
tunnel:
  center: {low: [-0.3, -0.6, 1.1], high: [0.3, 0.6, 1.9]}
  length: [1.0, 3.5]
  width: 1.0
  height: [0.4, 0.8]
reward: {near_distance: 0.08}  # the lowest tunnel leaves 0.1 m above and below
