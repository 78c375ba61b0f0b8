# For MAVPThrow-v0: the further throw of Foehn et al., section III-E. The nearer has `goal: [2.3, 0, 0]`.
initial_swing_deg: 0
start: [0.0, 0.0, 1.2]
goal: [2.8, 0.0, 0.0]
