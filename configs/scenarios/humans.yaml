# MAVPHumans-v0: cross the room among walking people.
n_humans: 4
mirror: [true, false]
start: {low: [-2.6, -1.1, 1.1], high: [-2.3, 1.1, 1.8]}
goal: {low: [2.3, -1.1, 1.1], high: [2.6, 1.1, 1.8]}
