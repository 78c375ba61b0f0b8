# MAVPSlalom-v0: the difficult course of Potdar et al., section 5.2. The paper gives no sizes; these are ours.
# Three walls reach from alternate sides to past the middle of the room.
mirror: [true, true]
start: {low: [-2.7, -0.8, 1.1], high: [-2.4, 0.0, 1.6]}
goal: {low: [2.4, -0.8, 1.1], high: [2.7, 0.0, 1.6]}
boxes:
  first: {center: [-1.45, -0.95, 1.5], size: [0.3, 2.1, 3.0], jitter: [0.1, 0.1, 0.0]}
  second: {center: [0.0, 0.95, 1.5], size: [0.3, 2.1, 3.0], jitter: [0.1, 0.1, 0.0]}
  third: {center: [1.45, -0.95, 1.5], size: [0.3, 2.1, 3.0], jitter: [0.1, 0.1, 0.0]}
