# MAVPCircle-v0: follow a circling goal among two people (Potdar et al., section 6.3.2).
room: [6.4, 6.4, 2.6]
time_limit: 150
n_humans: 2
people: {area: [4.6, 4.6]}
start: {low: [-0.5, -0.5, 1.2], high: [0.5, 0.5, 1.6]}
reward: {tracking: 1.0, time: 0.0, crash: 160.0}
