# For MAVPTunnel-v0: the case of Oh, Byun and Lee (Table 2 and Fig. 2), with the origin moved 3 m along x.
start: [-3.0, 0.0, 2.0]
goal: [3.0, 0.0, 1.0]
initial_swing_deg: 0
tunnel: {center: [0.0, 0.0, 1.5], length: 2.0, width: 1.0, height: 0.6}
