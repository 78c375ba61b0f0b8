# For MAVPSlalom-v0: one fixed layout, for the difficult task of Potdar et al., section 5.2.
start: [-2.5, -0.4, 1.3]
goal: [2.5, -0.4, 1.3]
hold_time: 2.0
time_limit: 30
boxes:
  first: {jitter: [0.0, 0.0, 0.0]}
  second: {jitter: [0.0, 0.0, 0.0]}
  third: {jitter: [0.0, 0.0, 0.0]}
