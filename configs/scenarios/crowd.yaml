# MAVPCrowd-v0: cross a hall full of people. With `tracks`, the hall and the route are fitted to the recording.
room: [12.0, 8.0, 2.6]
time_limit: 30
n_humans: 20
people: {area: [12.0, 8.0]}
mirror: [true, false]
start: {low: [-5.5, -3.0, 1.1], high: [-5.0, 3.0, 1.8]}
goal: {low: [5.0, -3.0, 1.1], high: [5.5, 3.0, 1.8]}
reward: {crash: 60.0}
