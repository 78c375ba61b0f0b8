# For MAVPHighBar-v0: the bar rises and falls by 0.1 m about its usual height.
boxes:
  bar: {sway: [0.0, 0.0, 0.1], sway_period: 6.0}
