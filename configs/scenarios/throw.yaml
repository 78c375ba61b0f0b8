# MAVPThrow-v0: the target lies 2.1 to 3.1 m away, and the quadrotor may come no nearer to it than `standoff`.
room: [8.0, 7.0, 3.5]
control_period: 0.04
time_limit: 8
mirror: [true, false]
start: {low: [-1.2, -0.3, 1.2], high: [-0.9, 0.3, 1.6]}
goal: {low: [1.2, -0.8, 0.0], high: [1.7, 0.8, 0.0]}
standoff: 1.8
