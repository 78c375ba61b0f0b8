# For MAVPPillar-v0: one fixed layout, for the simple task of Potdar et al., sections 5.2 and 5.3.
start: [-2.0, 0.0, 1.3]
goal: [2.0, 0.0, 1.3]
hold_time: 2.0
time_limit: 30
boxes:
  pillar: {jitter: [0.0, 0.0, 0.0]}
