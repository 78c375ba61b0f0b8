# MAVPPillar-v0: the simple course of Potdar et al., section 5.2. The paper gives no sizes; these are ours.
mirror: [true, true]
start: {low: [-2.2, -0.3, 1.1], high: [-1.9, 0.3, 1.6]}
goal: {low: [1.9, -0.3, 1.1], high: [2.2, 0.3, 1.6]}
boxes:
  pillar: {center: [0.0, 0.0, 1.5], size: [0.5, 0.5, 3.0], jitter: [0.4, 0.2, 0.0]}
